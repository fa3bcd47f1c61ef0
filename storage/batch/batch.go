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

// Batcher runs concurrent requests together. A request joins only a batch that has not started, so the request sees
// everything that was committed before it arrived. A batch never waits to fill up: it starts as soon as a slot is free.
type Batcher[Request, Result any] struct {
	run func([]Request) ([]Result, error)
	// slots is a semaphore that limits how many batches run at once.
	slots chan struct{}

	mu sync.Mutex
	// open is the batch that new requests join, or nil.
	open *batch[Request, Result]
}

type batch[Request, Result any] struct {
	requests []Request
	results  []Result
	err      error
	done     chan struct{}
}

// New returns a Batcher that runs at most concurrency batches at once. The function run must return one result for each
// request, in the same order.
func New[Request, Result any](concurrency int, run func([]Request) ([]Result, error)) *Batcher[Request, Result] {
	return &Batcher[Request, Result]{run: run, slots: make(chan struct{}, concurrency)}
}

// Do adds a request to a batch and waits for its result. If the batch fails, all of its requests get the error.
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

// execute runs a batch on the goroutine of the batch's first request.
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

// acquireSlot has a timeout. Without one, the last batch in a queue would wait for each earlier batch to time out.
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
