package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"slices"
)

// comparison collects the figures of all servers.
type comparison struct {
	*bench
	results []result
	idle    map[string]memory
}

// plan gives, for each operation that a server has, the set-up of its workload.
type plan map[string]func() (workload, error)

func prepared(w workload) func() (workload, error) {
	return func() (workload, error) { return w, nil }
}

// entrant is a running server and what it can do.
type entrant struct {
	server
	plan
}

// follow measures the chosen operations, and hands on each result. The entrants take
// turns at each, so that a machine whose speed drifts favours none.
func (b *bench) follow(ctx context.Context, record func(result), entrants ...entrant) error {
	for _, o := range operations {
		var heats []*heat
		for _, e := range entrants {
			if e.plan[o.name] == nil || !b.wants(o.name) && !b.isPartOfLimit(e, o) {
				continue
			}
			w, err := e.plan[o.name]()
			if err != nil {
				return fmt.Errorf("%s, setting up %s: %w%s", e.name, o.name, err, e.complaints())
			}
			heats = append(heats, &heat{server: e.server, workload: w, operation: o.name})
		}
		if len(heats) == 0 {
			if b.wants(o.name) {
				log.Println("none of these servers does", o.name)
			}
			continue
		}
		log.Println("measuring", o.name)
		rounds := turns
		if b.profiling() || o.name == opLogin || o.name == opFlood { // A queue of logins takes seconds to drain.
			rounds = 1
		}
		for range rounds {
			for _, h := range heats {
				if err := b.measure(ctx, h, rounds); err != nil {
					return err
				}
			}
		}
		for _, h := range heats {
			record(h.result())
		}
	}
	return nil
}

// isPartOfLimit reports whether other operations' limits rest on this measurement.
func (b *bench) isPartOfLimit(e entrant, o operation) bool {
	return e.name == bareName && o.name == opRefresh ||
		e.name == floorName && o.name == opClientCredentials && b.wants(opFlood)
}

func (b *bench) measureSpeed(ctx context.Context) error {
	c := &comparison{bench: b, idle: map[string]memory{}}
	type starter func(context.Context) (entrant, error)
	var starts []starter
	for i, start := range []starter{b.startFloor, b.startLatchkey, b.startNode, b.startHydra} {
		if slices.Contains(b.servers, allServers[i]) {
			starts = append(starts, start)
		}
	}
	if b.against != "" {
		other, err := b.apart(ctx, "against")
		if err != nil {
			return err
		}
		defer other.postgres.stop()
		other.program = b.against
		starts = append(starts, func(ctx context.Context) (entrant, error) {
			e, err := other.startLatchkey(ctx)
			e.name = againstName
			return e, err
		})
	}
	var entrants []entrant
	for _, start := range starts {
		e, err := start(ctx)
		if err != nil {
			return err
		}
		defer e.stop()
		if c.idle[e.name], err = idleMemory(e.process); err != nil {
			return err
		}
		entrants = append(entrants, e)
	}
	if slices.Contains(b.servers, floorName) {
		bare, err := b.bareWork(ctx)
		if err != nil {
			return err
		}
		entrants = append(entrants, bare)
	}
	err := b.follow(ctx, func(r result) { c.results = append(c.results, r) }, entrants...)
	c.print()
	return errors.Join(err, c.draw())
}

// find returns a result, which is zero if it was not measured.
func (c *comparison) find(server, operation string) result {
	for _, r := range c.results {
		if r.server == server && r.operation == operation {
			return r
		}
	}
	return result{}
}

func (b *bench) startLatchkey(ctx context.Context) (e entrant, err error) {
	l, err := b.installLatchkey(ctx, onPostgres, b.tokens)
	if err != nil {
		return e, err
	}
	people, err := l.gather(ctx)
	if err != nil {
		return e, err
	}
	s, err := l.serve(ctx, l.address)
	return entrant{s, l.plan(ctx, people)}, err
}
