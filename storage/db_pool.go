package storage

import (
	"context"
	"database/sql"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/latchkey/latchkey/migrations"
	"github.com/latchkey/latchkey/storage/dberr"
	"github.com/latchkey/latchkey/storage/postgres"
)

// The pause before work is retried after a lock conflict doubles from minBackoff to maxBackoff.
const (
	minBackoff = 10 * time.Millisecond
	maxBackoff = 300 * time.Millisecond
)

var errPoolTimeout = fmt.Errorf("%w: no connection became free in time", ErrUnavailable)

// share is a semaphore that limits how many of the pool's connections one kind of work can use. Callers are served in
// the order in which they arrive.
type share struct {
	slots         chan struct{}
	waits, waited atomic.Int64
}

func newShare(size int) *share { return &share{slots: make(chan struct{}, max(size, 1))} }

// run calls work as soon as the share has room. A nil share has no limit.
func (s *share) run(ctx context.Context, work func() error) error {
	if s == nil {
		return work()
	}
	if !s.acquire(ctx) {
		return errPoolTimeout
	}
	defer s.release()
	return work()
}

// acquire takes a slot, and reports false if ctx ended first.
func (s *share) acquire(ctx context.Context) bool {
	select {
	case s.slots <- struct{}{}:
		return true
	default:
	}
	s.waits.Add(1)
	defer func(start time.Time) { s.waited.Add(int64(time.Since(start))) }(time.Now())
	select {
	case s.slots <- struct{}{}:
		return true
	case <-ctx.Done():
		return false
	}
}

func (s *share) release() { <-s.slots }

// shares divides the pool, so that neither a flood of requests nor a lock that stays held can take every connection.
type shares struct {
	// reads and writes cover all work whose context is not Reserved. On Postgres they are the same share.
	reads, writes *share
	// retries is a further limit on work that has already met another transaction's lock.
	retries *share

	lockConflicts, lockTimeouts atomic.Int64
}

func newShares(engine migrations.Engine, poolSize int) *shares {
	quarter := max(poolSize/4, 1)
	s := &shares{reads: newShare(poolSize - quarter), retries: newShare(quarter)}
	if s.writes = s.reads; engine == migrations.SQLite {
		s.writes = newShare(1) // A reserved write is then next in line for the only connection that writes.
	}
	return s
}

type reservedKey struct{}

// Reserved returns a context whose statements may use the connections that are kept free for token checks, refreshes
// and the readiness probe. Use it only for short statements that wait for no row lock, and of which a flood of requests
// cannot start many at once.
func Reserved(ctx context.Context) context.Context {
	return context.WithValue(ctx, reservedKey{}, true)
}

func isReserved(ctx context.Context) bool { return ctx.Value(reservedKey{}) != nil }

// run calls attempt within a share, which is nil for reserved work. An attempt is a statement or a whole transaction.
//
// Postgres rolls an attempt back when it has waited postgres.LockTimeout for a lock. run then pauses and tries again,
// for up to dberr.QueryTimeout in total. During the pause, the caller holds no connection and none of its own locks.
func (s *shares) run(ctx context.Context, within *share, attempt func() error) error {
	began := time.Now()
	err := within.run(ctx, attempt)
	if !dberr.IsLockConflict(err) {
		return err
	}
	s.lockConflicts.Add(1)
	retrying, cancel := context.WithDeadline(ctx, began.Add(dberr.QueryTimeout-2*postgres.LockTimeout))
	defer cancel()
	for backoff := minBackoff; dberr.IsLockConflict(err); backoff = min(2*backoff, maxBackoff) {
		pause := backoff/2 + rand.N(backoff/2) //nolint:gosec // jitter, not a secret
		if !postgres.Sleep(retrying, pause) || !s.retries.acquire(retrying) {
			s.lockTimeouts.Add(1)
			break
		}
		err = func() error {
			defer s.retries.release()
			return within.run(ctx, attempt)
		}()
	}
	return err
}

// queryDeadline returns when a statement or transaction that starts now must end. Database work follows the deadline of
// ctx but not its cancellation, or a caller could undo a revocation or a recorded failure by disconnecting.
func queryDeadline(ctx context.Context) time.Time {
	limit := time.Now().Add(dberr.QueryTimeout)
	if deadline, ok := ctx.Deadline(); ok && deadline.Before(limit) {
		return deadline
	}
	return limit
}

// PoolStats describes the use of the database connections since the process started.
type PoolStats struct {
	// DBStats also counts the waits for room in a share. On SQLite it adds up the pools for reading and for writing.
	sql.DBStats
	// LockConflicts counts the statements and transactions that met a lock and had to be retried. LockTimeouts counts
	// those of them that never got the lock.
	LockConflicts, LockTimeouts int64
}

func (db *DB) PoolStats() PoolStats {
	s := db.shared.shares
	stats := PoolStats{
		DBStats: db.readers.Stats(), LockConflicts: s.lockConflicts.Load(), LockTimeouts: s.lockTimeouts.Load(),
	}
	addWaits := func(count int64, duration time.Duration) {
		stats.WaitCount += count
		stats.WaitDuration += duration
	}
	addWaits(s.reads.waits.Load(), time.Duration(s.reads.waited.Load()))
	if db.engine == migrations.SQLite {
		writers := db.writers.Stats()
		stats.MaxOpenConnections += writers.MaxOpenConnections
		stats.InUse += writers.InUse
		stats.Idle += writers.Idle
		addWaits(writers.WaitCount, writers.WaitDuration)
		addWaits(s.writes.waits.Load(), time.Duration(s.writes.waited.Load()))
	}
	return stats
}
