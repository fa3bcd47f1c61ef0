package storage

import (
	"context"
	"errors"
	"fmt"
)

// ErrAfterCommit says that a joint transaction has committed, and a step after it failed.
var ErrAfterCommit = errors.New("the change is made, but tidying up after it failed")

// joint is what waits for the commit of a joint transaction.
type combinedTx struct {
	steps      []func(*DB) error
	awaitCache bool
}

// InJointTx runs work with a DB whose transactions are all part of one, so that several services' changes
// commit together. That DB is for one goroutine, and checks no tokens.
func (db *DB) InJointTx(ctx context.Context, work func(context.Context, *DB) error) error {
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

// Afterwards runs a step that must follow a commit: now, or when the joint transaction has committed.
func (db *DB) Afterwards(step func(*DB) error) error {
	if db.combined == nil {
		return step(db)
	}
	db.combined.steps = append(db.combined.steps, step)
	return nil
}

// AwaitCaches is WaitForCacheExpiry, which a joint transaction does once, after its commit.
func (db *DB) AwaitCaches() {
	if db.combined == nil {
		WaitForCacheExpiry()
	} else {
		db.combined.awaitCache = true
	}
}
