package storage

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/latchkey/latchkey/migrations"
	"github.com/latchkey/latchkey/storage/batch"
	"github.com/latchkey/latchkey/storage/dberr"
)

// SharedTx batches concurrent requests of one kind, so that they share a transaction, its statements and its commit. It
// handles only the common case. If the batch skips a request, the caller retries that request in its own transaction.
// The zero value is ready to use.
type SharedTx[Request any] struct {
	once    sync.Once
	batches *batch.Batcher[timed[Request], bool]
}

// timed records when a request arrived, so that its wait for earlier batches counts towards the timeout.
type timed[Request any] struct {
	request   Request
	arrivedAt time.Time
}

// SharedWork processes a batch, and reports for each request whether it was handled. It must skip locked rows, because
// all later requests wait for this batch.
type SharedWork[Request any] func(ctx context.Context, tx Handle, requests []Request) (done []bool, err error)

// Try reports whether a batch handled the request and committed. Every call must pass the same db and work. A request
// whose context has a transaction hook is never batched.
func (s *SharedTx[Request]) Try(ctx context.Context, db *DB, request Request, work SharedWork[Request]) (bool, error) {
	if hasTxHook(ctx) {
		return false, nil
	}
	s.once.Do(func() {
		s.batches = batch.New(1, func(queued []timed[Request]) (done []bool, err error) {
			ctx, cancel := context.WithDeadline(context.Background(), queued[0].arrivedAt.Add(dberr.QueryTimeout))
			defer cancel()
			runBatch := func(ctx context.Context, tx Handle) (err error) {
				done, err = work(ctx, tx, mapSlice(queued, func(t timed[Request]) Request { return t.request }))
				return err
			}
			err = db.shared.shares.writes.run(ctx, func() error { return db.inTxOnce(ctx, runBatch) })
			return done, err
		})
	})
	done, err := s.batches.Do(timed[Request]{request, time.Now()})
	metLock := db.engine == migrations.Postgres && dberr.IsLockConflict(err) // On SQLite every request needs that lock.
	if metLock || errors.Is(err, ErrNotFound) || errors.Is(err, ErrDuplicate) {
		return false, nil // Another request of the batch may be the cause.
	}
	return done, err
}
