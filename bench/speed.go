package main

import (
	"context"
	"errors"
	"fmt"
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

// follow measures the chosen operations of a plan, and hands on each result.
func (b *bench) follow(ctx context.Context, s server, p plan, record func(result)) error {
	for _, o := range operations {
		if p[o.name] == nil || !b.wants(o.name) {
			continue
		}
		w, err := p[o.name]()
		if err != nil {
			return fmt.Errorf("%s, setting up %s: %w%s", s.name, o.name, err, s.complaints())
		}
		r, err := b.measure(ctx, s, o.name, w)
		if err != nil {
			return err
		}
		record(r)
	}
	return nil
}

func (b *bench) measureSpeed(ctx context.Context) (err error) {
	c := &comparison{bench: b, idle: map[string]memory{}}
	// Hydra's dead rows would keep Postgres busy during Latchkey's turn.
	for i, measure := range []func(context.Context) error{
		c.measureFloor, c.measureLatchkey, c.measureNode, c.measureHydra,
	} {
		if err == nil && slices.Contains(b.servers, allServers[i]) {
			err = measure(ctx)
		}
	}
	c.print()
	return errors.Join(err, c.draw())
}

// compare measures a server that has just started, and stops it.
func (c *comparison) compare(ctx context.Context, s server, p plan) (err error) {
	defer s.stop()
	if c.idle[s.name], err = idleMemory(s.process); err != nil {
		return err
	}
	return c.follow(ctx, s, p, func(r result) { c.results = append(c.results, r) })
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

func (c *comparison) measureLatchkey(ctx context.Context) error {
	l, err := c.installLatchkey(ctx, onPostgres)
	if err != nil {
		return err
	}
	if err := l.addUsers(ctx, c.tokens); err != nil {
		return err
	}
	people, err := l.gather(ctx)
	if err != nil {
		return err
	}
	s, err := l.serve(ctx, l.address)
	if err != nil {
		return err
	}
	return c.compare(ctx, s, l.plan(ctx, people))
}

func (c *comparison) measureHydra(ctx context.Context) error {
	h, err := c.startHydra(ctx)
	if err != nil {
		return err
	}
	if err := h.configure(ctx); err != nil {
		h.stop()
		return err
	}
	return c.compare(ctx, h.server, h.plan(ctx, c.bench))
}

func (c *comparison) measureNode(ctx context.Context) error {
	s, p, err := c.startNode(ctx)
	if err != nil {
		return err
	}
	return c.compare(ctx, s, p)
}
