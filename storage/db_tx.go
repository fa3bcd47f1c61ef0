package storage

import (
	"context"

	"github.com/latchkey/latchkey/migrations"
	"github.com/latchkey/latchkey/storage/dberr"
	"github.com/latchkey/latchkey/storage/postgres"
)

// transaction is the work that waits for the end of one.
type transaction struct {
	revocations []Revocation
	closing     []func(context.Context) error
	committed   []func()
}

// BeforeCommit runs a step once the transaction's work is done, and sees all of that.
func (h Handle) BeforeCommit(step func(context.Context) error) {
	h.tx.closing = append(h.tx.closing, step)
}

// AfterCommit runs a step once the transaction has committed.
func (h Handle) AfterCommit(step func()) { h.tx.committed = append(h.tx.committed, step) }

// InTx runs work in a transaction, which commits if work returns nil. It goes
// on when ctx is cancelled: hanging up must not undo a recorded failure or a
// revocation.
func (db *DB) InTx(ctx context.Context, work func(ctx context.Context, tx Handle) error) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), dberr.QueryTimeout)
	defer cancel()
	return db.inTx(ctx, work)
}

// InLongTx is InTx for bulk work: it has no time limit and stops with ctx.
func (db *DB) InLongTx(ctx context.Context, work func(ctx context.Context, tx Handle) error) error {
	return db.inTx(ctx, func(ctx context.Context, tx Handle) error {
		if db.engine == migrations.Postgres {
			if err := tx.exec(ctx, tx.writer.NewRaw(postgres.BulkSettings)); err != nil {
				return err
			}
		}
		return work(ctx, tx)
	})
}

func (db *DB) inTx(ctx context.Context, work func(ctx context.Context, tx Handle) error) error {
	if db.combined != nil {
		return work(ctx, db.Handle)
	}
	up := db.uptime()
	if err := up.Err(); err != nil {
		return dberr.Translate(err)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(up, cancel)()
	tx, err := db.writers.BeginTx(ctx, nil)
	if err != nil {
		return dberr.Translate(err)
	}
	defer func() { _ = tx.Rollback() }() // does nothing after a commit
	handle := Handle{reader: tx, writer: tx, engine: db.engine, shared: db.shared, tx: new(transaction)}
	if err := passGate(ctx, handle); err != nil {
		return err
	}
	if err := work(ctx, handle); err != nil {
		return err
	}
	for _, step := range handle.tx.closing {
		if err := step(ctx); err != nil {
			return err
		}
	}
	if rows := handle.tx.revocations; len(rows) > 0 {
		if err := handle.Revocations().write(ctx, rows); err != nil {
			return err
		}
	}
	if err := tx.Commit(); err != nil {
		return dberr.Translate(err)
	}
	db.shared.committed.Store(true)
	for _, step := range handle.tx.committed {
		step()
	}
	return nil
}

type gateKey struct{}

// Gate is a transaction's first step. An error from it fails the transaction.
type Gate func(ctx context.Context, tx Handle) error

// WithGate returns a context under which every transaction must pass a gate.
func WithGate(ctx context.Context, gate Gate) context.Context {
	return context.WithValue(ctx, gateKey{}, gate)
}

func hasGate(ctx context.Context) bool { return ctx.Value(gateKey{}) != nil }

func passGate(ctx context.Context, tx Handle) error {
	if gate, ok := ctx.Value(gateKey{}).(Gate); ok {
		return gate(ctx, tx)
	}
	return nil
}
