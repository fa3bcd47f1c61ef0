package storage

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"time"
)

// ErrAfterCommit means that the transaction of InCombinedTx has committed, but a step that ran after the commit failed.
var ErrAfterCommit = errors.New("the change is made, but tidying up after it failed")

// combinedTx collects the work that waits for the commit of InCombinedTx.
type combinedTx struct {
	steps      []func(*DB) error
	awaitCache bool
}

// InCombinedTx passes work a DB on which every transaction is part of one outer transaction, so that the changes of
// several services commit together. Only one goroutine may use that DB. It has no batchers, so it cannot check tokens.
func (db *DB) InCombinedTx(ctx context.Context, work func(context.Context, *DB) error) error {
	pending := new(combinedTx)
	err := db.inBulkTx(ctx, func(ctx context.Context, tx Handle) error {
		return work(ctx, &DB{Handle: tx, combined: pending})
	})
	if err != nil {
		return err
	}
	if pending.awaitCache {
		WaitForCacheExpiry()
	}
	for _, step := range pending.steps {
		err = errors.Join(err, step(db))
	}
	if err != nil {
		return fmt.Errorf("%w: %w", ErrAfterCommit, err)
	}
	return nil
}

// ErrStillRunning means that a request reached its deadline while the step that follows its commit was still running.
var ErrStillRunning = errors.New("the change is saved, and the server is still applying it")

// RunAfterCommit runs a step that must follow a commit, and that may take long. Inside InCombinedTx it defers the step
// until the outer transaction has committed. Otherwise it starts the step at once. If ctx reaches its deadline first,
// RunAfterCommit returns ErrStillRunning, and the step continues.
func (db *DB) RunAfterCommit(ctx context.Context, step func(context.Context, *DB) error) error {
	run := func(db *DB) error { return step(context.WithoutCancel(ctx), db) }
	if db.combined != nil {
		db.combined.steps = append(db.combined.steps, run)
		return nil
	}
	deadline, limited := ctx.Deadline()
	if !limited {
		return run(db)
	}
	done := make(chan error, 1)
	go func() {
		defer func() { // Only a request's own goroutine is protected by the router.
			if cause := recover(); cause != nil {
				done <- fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
			}
		}()
		done <- run(db)
	}()
	select {
	case err := <-done:
		return err
	case <-time.After(time.Until(deadline)):
		return ErrStillRunning
	}
}

// AwaitCaches calls WaitForCacheExpiry. Inside InCombinedTx it defers the wait, which happens once after the commit.
func (db *DB) AwaitCaches() {
	if db.combined == nil {
		WaitForCacheExpiry()
	} else {
		db.combined.awaitCache = true
	}
}
