package main

import (
	"context"
	"strconv"
)

var replicaCounts = []int{1, 2, 4}

// measureScaleOut divides the same load among one, two and four replicas. More replicas mean smaller batches.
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
			costs.add(strconv.Itoa(count), r.operation, figure(r.rate()), figure(r.microsEach(r.cost.postgres)),
				each(r.cost.transactions), each(r.cost.walBytes), figure(r.microsEach(r.cost.server)))
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (l *latchkey) onReplicas(ctx context.Context, count int, record func(result)) error {
	users, err := l.signInUsers(ctx)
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
	return l.measureOperations(ctx, record, participant{all, l.plan(ctx, users)})
}
