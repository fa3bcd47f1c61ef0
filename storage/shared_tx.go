package storage

import (
	"context"
	"errors"
	"sync"
)

// SharedTx lets concurrent requests of one kind share a transaction, its statements and its commit. It is for
// the usual case: whatever it leaves undone, the caller does in a transaction of its own. The zero value is ready.
type SharedTx[Ask any] struct {
	once    sync.Once
	batches *batcher[Ask, bool]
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
		s.batches = newBatcher(1, func(asks []Ask) (done []bool, err error) {
			err = db.InTx(context.Background(), func(ctx context.Context, tx Handle) (err error) {
				done, err = work(ctx, tx, asks)
				return err
			})
			return done, err
		})
	})
	done, err := s.batches.ask(ask)
	if errors.Is(err, ErrNotFound) || errors.Is(err, ErrDuplicate) { // It may have been another's.
		return false, nil
	}
	return done, err
}
