package main

import (
	"context"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// longestStall is how long a run waits for answers after its time is up.
const longestStall = 30 * time.Second

// workload is one kind of request.
type workload struct {
	// address is empty for work that needs no server.
	address string
	// step makes the run's nth request and checks its answer.
	step func(c *conn, n int) error
	// callers, unless zero, replaces the number of connections.
	callers int
	// supply, unless zero, is how many steps there are in all runs together.
	supply int
	// replicas, if there are any, share the connections in place of the address.
	replicas []replica
	// beside, if set, runs in the background while this is measured.
	beside *workload
}

// once is a workload whose steps can each be made only once.
func once(address string, supply int, step func(c *conn, n int) error) workload {
	var made atomic.Int64
	return workload{address: address, supply: supply, step: func(c *conn, _ int) error {
		return step(c, int(made.Add(1))-1)
	}}
}

// timing is the outcome of a run in which every answer was right.
type timing struct {
	requests          int
	elapsed, p50, p99 time.Duration
}

func (t timing) rate() float64 {
	if t.requests == 0 {
		return 0
	}
	return float64(t.requests) / t.elapsed.Seconds()
}

// sustainOn is sustain that ends early if it has used a share of the supply.
func (w workload) sustainOn(ctx context.Context, conns int, duration time.Duration, share float64) (timing, error) {
	ctx, cancel := context.WithTimeout(ctx, duration+longestStall)
	defer cancel()
	count := math.MaxInt
	if w.supply > 0 {
		count = max(1, int(share*float64(w.supply)))
	}
	return w.run(ctx, conns, count, duration)
}

// repeat makes a number of requests.
func (w workload) repeat(ctx context.Context, connections, count int) error {
	_, err := w.run(ctx, connections, count, math.MaxInt64)
	return err
}

func (w workload) run(ctx context.Context, connections, count int, duration time.Duration) (timing, error) {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	conns := make([]*conn, connections)
	for i := range conns {
		address := w.address
		if len(w.replicas) > 0 {
			address = w.replicas[i%len(w.replicas)].address
		}
		var err error
		if conns[i], err = dial(ctx, address); err != nil {
			return timing{}, err
		}
		conns[i].index = i
	}

	var workers sync.WaitGroup
	var started atomic.Int64
	latencies := make([][]time.Duration, connections)
	start := time.Now()
	for i, c := range conns {
		workers.Go(func() {
			for sent := time.Since(start); (sent < duration || c.turn == 0) && ctx.Err() == nil; c.turn++ {
				n := int(started.Add(1)) - 1
				if n >= count {
					return
				}
				if err := w.step(c, n); err != nil {
					fail(err)
					return
				}
				answered := time.Since(start)
				latencies[i], sent = append(latencies[i], answered-sent), answered
			}
		})
	}
	workers.Wait()
	elapsed := time.Since(start)
	if err := context.Cause(ctx); err != nil {
		return timing{}, err
	}
	all := slices.Concat(latencies...)
	slices.Sort(all)
	return timing{requests: len(all), elapsed: elapsed, p50: all[len(all)/2], p99: all[len(all)*99/100]}, nil
}
