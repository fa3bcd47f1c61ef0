package storage

import (
	"context"
	"errors"
	"fmt"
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
	err := db.InLongTx(ctx, func(ctx context.Context, tx Handle) error {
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

// RunAfterCommit runs a step that must follow a commit. Inside InCombinedTx it defers the step until the outer
// transaction has committed. Otherwise it runs the step at once.
func (db *DB) RunAfterCommit(step func(*DB) error) error {
	if db.combined == nil {
		return step(db)
	}
	db.combined.steps = append(db.combined.steps, step)
	return nil
}

// AwaitCaches calls WaitForCacheExpiry. Inside InCombinedTx it defers the wait, which happens once after the commit.
func (db *DB) AwaitCaches() {
	if db.combined == nil {
		WaitForCacheExpiry()
	} else {
		db.combined.awaitCache = true
	}
}
