package main

import (
	"context"
	"strconv"
)

var replicaCounts = []int{1, 2, 4}

// measureScaleOut shares the same load among more and more replicas, which makes their batches smaller.
func (b *bench) measureScaleOut(ctx context.Context) error {
	costs := newTable("Postgres's cost per operation", "Replicas", "Operation", "req/s", "Postgres CPU µs",
		"Commits", "Log bytes", "Replicas' CPU µs")
	defer costs.print()
	l, err := b.installLatchkey(ctx, onPostgres, b.tokens)
	if err != nil {
		return err
	}
	for _, count := range replicaCounts {
		err := l.onReplicas(ctx, count, func(r result) {
			each := func(total int64) string { return figure(float64(total) / float64(r.requests)) }
			costs.add(strconv.Itoa(count), r.operation, figure(r.rate()), figure(r.microsEach(r.spent.postgres)),
				each(r.spent.transactions), each(r.spent.logBytes), figure(r.microsEach(r.spent.server)))
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (l *latchkey) onReplicas(ctx context.Context, count int, record func(result)) error {
	people, err := l.gather(ctx)
	if err != nil {
		return err
	}
	all := server{name: latchkeyName, db: l.db}
	for address := l.address; len(all.replicas) < count; {
		s, err := l.serve(ctx, address)
		if err != nil {
			return err
		}
		defer s.stop()
		all.replicas = append(all.replicas, replica{s.process, address})
		if address, err = freeAddress(); err != nil {
			return err
		}
	}
	all.process = all.replicas[0].process
	return l.follow(ctx, record, entrant{all, l.plan(ctx, people)})
}
