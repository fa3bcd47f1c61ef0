// Package batch combines concurrent requests of one kind, so that they share a database statement or a commit.
package batch

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/latchkey/latchkey/storage/dberr"
)

const maxSize = 256

var (
	errAbandoned    = errors.New("the query that carried this request did not finish")
	errQueueTimeout = fmt.Errorf("%w: earlier queries took too long", dberr.ErrUnavailable)
)

// batcher turns concurrent requests into one statement. A request joins only
// a batch that has not started, so it sees all that committed before it came.
// Nobody waits for company: a lone request goes at once.
type Batcher[Request, Result any] struct {
	// run returns one answer per ask, in order.
	run func([]Request) ([]Result, error)
	// lanes has room for as many batches as may run at once.
	slots chan struct{}

	mu   sync.Mutex
	open *batch[Request, Result]
}

type batch[Request, Result any] struct {
	requests []Request
	results  []Result
	err      error
	done     chan struct{}
}

func New[Request, Result any](concurrency int, run func([]Request) ([]Result, error)) *Batcher[Request, Result] {
	return &Batcher[Request, Result]{run: run, slots: make(chan struct{}, concurrency)}
}

func (b *Batcher[Request, Result]) Do(request Request) (result Result, err error) {
	b.mu.Lock()
	if b.open == nil || len(b.open.requests) == maxSize {
		b.open = &batch[Request, Result]{done: make(chan struct{}), err: errAbandoned}
	}
	batch, index := b.open, len(b.open.requests)
	batch.requests = append(batch.requests, request)
	b.mu.Unlock()

	if index == 0 {
		b.execute(batch)
	}
	if <-batch.done; batch.err != nil {
		return result, batch.err
	}
	return batch.results[index], nil
}

// lead runs a batch on the goroutine of its first request.
func (b *Batcher[Request, Result]) execute(batch *batch[Request, Result]) {
	defer close(batch.done)
	acquired := b.acquireSlot()
	b.mu.Lock()
	if b.open == batch {
		b.open = nil
	}
	b.mu.Unlock()
	if !acquired {
		batch.err = errQueueTimeout
		return
	}
	defer func() { <-b.slots }()
	batch.results, batch.err = b.run(batch.requests)
}

// acquireSlot gives up in time, or a queue of batches that each time out would keep its last one waiting for them all.
func (b *Batcher[Request, Result]) acquireSlot() bool {
	select {
	case b.slots <- struct{}{}:
		return true
	default:
	}
	limit := time.NewTimer(dberr.QueryTimeout)
	defer limit.Stop()
	select {
	case b.slots <- struct{}{}:
		return true
	case <-limit.C:
		return false
	}
}
