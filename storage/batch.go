package storage

import (
	"errors"
	"fmt"
	"sync"
	"time"
)

const maxBatch = 256

var (
	errAbandoned = errors.New("the query that carried this request did not finish")
	errNoLane    = fmt.Errorf("%w: earlier queries took too long", ErrUnavailable)
)

// batcher turns concurrent requests into one statement. A request joins only
// a batch that has not started, so it sees all that committed before it came.
// Nobody waits for company: a lone request goes at once.
type batcher[Ask, Answer any] struct {
	// run returns one answer per ask, in order.
	run func([]Ask) ([]Answer, error)
	// lanes has room for as many batches as may run at once.
	lanes chan struct{}

	mu      sync.Mutex
	filling *batch[Ask, Answer]
}

type batch[Ask, Answer any] struct {
	asks    []Ask
	answers []Answer
	err     error
	done    chan struct{}
}

func newBatcher[Ask, Answer any](lanes int, run func([]Ask) ([]Answer, error)) *batcher[Ask, Answer] {
	return &batcher[Ask, Answer]{run: run, lanes: make(chan struct{}, lanes)}
}

func (g *batcher[Ask, Answer]) ask(ask Ask) (answer Answer, err error) {
	g.mu.Lock()
	if g.filling == nil || len(g.filling.asks) == maxBatch {
		g.filling = &batch[Ask, Answer]{done: make(chan struct{}), err: errAbandoned}
	}
	batch, index := g.filling, len(g.filling.asks)
	batch.asks = append(batch.asks, ask)
	g.mu.Unlock()

	if index == 0 {
		g.lead(batch)
	}
	if <-batch.done; batch.err != nil {
		return answer, batch.err
	}
	return batch.answers[index], nil
}

// lead runs a batch on the goroutine of its first request.
func (g *batcher[Ask, Answer]) lead(batch *batch[Ask, Answer]) {
	defer close(batch.done)
	entered := g.enterLane()
	g.mu.Lock()
	if g.filling == batch {
		g.filling = nil
	}
	g.mu.Unlock()
	if !entered {
		batch.err = errNoLane
		return
	}
	defer func() { <-g.lanes }()
	batch.answers, batch.err = g.run(batch.asks)
}

// enterLane gives up in time, or a queue of batches that each time out would keep its last one waiting for them all.
func (g *batcher[Ask, Answer]) enterLane() bool {
	select {
	case g.lanes <- struct{}{}:
		return true
	default:
	}
	limit := time.NewTimer(queryTimeout)
	defer limit.Stop()
	select {
	case g.lanes <- struct{}{}:
		return true
	case <-limit.C:
		return false
	}
}
