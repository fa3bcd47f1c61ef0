package main

import (
	"bufio"
	"context"
	"math"
	"net"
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
}

// timing is the outcome of a run in which every answer was right.
type timing struct {
	requests          int
	elapsed, p50, p99 time.Duration
}

func (t timing) rate() float64 { return float64(t.requests) / t.elapsed.Seconds() }

// sustain starts requests for a duration.
func (w workload) sustain(ctx context.Context, connections int, duration time.Duration) (timing, error) {
	ctx, cancel := context.WithTimeout(ctx, duration+longestStall)
	defer cancel()
	return w.run(ctx, connections, math.MaxInt, duration)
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
		conns[i] = &conn{index: i}
		if w.address == "" {
			continue
		}
		socket, err := new(net.Dialer).DialContext(ctx, "tcp", w.address)
		if err != nil {
			return timing{}, err
		}
		context.AfterFunc(ctx, func() { _ = socket.Close() })
		conns[i].socket, conns[i].reader = socket, bufio.NewReaderSize(socket, 16<<10)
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
