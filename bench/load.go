package main

import (
	"context"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// drainTimeout is how long a run waits for outstanding responses after its duration has passed.
const drainTimeout = 30 * time.Second

// workload describes how to send one kind of request repeatedly.
type workload struct {
	// address is empty for work that needs no server.
	address string
	// step sends the run's nth request and checks the response.
	step func(c *conn, n int) error
	// connections, if not zero, overrides the -connections flag.
	connections int
	// maxSteps, if not zero, is the number of steps available to all runs of this workload together.
	maxSteps int
	// If there are replicas, the connections are divided among them and address is ignored.
	replicas []replica
	// background, if set, is another workload that runs while this one is measured.
	background *workload
}

// singleUse returns a workload that never repeats a value of n, even across runs.
func singleUse(address string, maxSteps int, step func(c *conn, n int) error) workload {
	var made atomic.Int64
	return workload{address: address, maxSteps: maxSteps, step: func(c *conn, _ int) error {
		return step(c, int(made.Add(1))-1)
	}}
}

// timing is the outcome of a run in which every response was correct.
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

// runFor sends requests for a duration. It ends early once it has used the given share of maxSteps.
func (w workload) runFor(ctx context.Context, conns int, duration time.Duration, share float64) (timing, error) {
	ctx, cancel := context.WithTimeout(ctx, duration+drainTimeout)
	defer cancel()
	count := math.MaxInt
	if w.maxSteps > 0 {
		count = max(1, int(share*float64(w.maxSteps)))
	}
	return w.run(ctx, conns, count, duration)
}

// repeat sends count requests in total, with no time limit.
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
			for sent := time.Since(start); (sent < duration || c.steps == 0) && ctx.Err() == nil; c.steps++ {
				n := int(started.Add(1)) - 1
				if n >= count {
					return
				}
				if err := w.step(c, n); err != nil {
					fail(err)
					return
				}
				completed := time.Since(start)
				latencies[i], sent = append(latencies[i], completed-sent), completed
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
