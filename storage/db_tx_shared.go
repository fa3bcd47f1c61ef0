package storage

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/latchkey/latchkey/storage/batch"
	"github.com/latchkey/latchkey/storage/dberr"
)

// SharedTx lets concurrent requests of one kind share a transaction, its statements and its commit. It is for
// the usual case: whatever it leaves undone, the caller does in a transaction of its own. The zero value is ready.
type SharedTx[Ask any] struct {
	once    sync.Once
	batches *batch.Batcher[timed[Ask], bool]
}

// timed makes the wait for earlier batches count towards the time limit.
type timed[Ask any] struct {
	ask  Ask
	came time.Time
}

// SharedWork says which of the asks it has done. It must pass over rows
// that others hold, since all who come later wait for it.
type SharedWork[Ask any] func(ctx context.Context, tx Handle, asks []Ask) (done []bool, err error)

// Try reports whether the ask is done and has committed. Every call must give the same db and work.
func (s *SharedTx[Ask]) Try(ctx context.Context, db *DB, ask Ask, work SharedWork[Ask]) (bool, error) {
	if hasGate(ctx) {
		return false, nil
	}
	s.once.Do(func() {
		s.batches = batch.New(1, func(queued []timed[Ask]) (done []bool, err error) {
			ctx, cancel := context.WithDeadline(context.Background(), queued[0].came.Add(dberr.QueryTimeout))
			defer cancel()
			err = db.inTx(ctx, func(ctx context.Context, tx Handle) (err error) {
				done, err = work(ctx, tx, column(queued, func(t timed[Ask]) Ask { return t.ask }))
				return err
			})
			return done, err
		})
	})
	done, err := s.batches.Do(timed[Ask]{ask, time.Now()})
	if errors.Is(err, ErrNotFound) || errors.Is(err, ErrDuplicate) { // It may have been another's.
		return false, nil
	}
	return done, err
}
