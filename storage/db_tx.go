package storage

import (
	"context"

	"github.com/uptrace/bun"

	"github.com/latchkey/latchkey/migrations"
	"github.com/latchkey/latchkey/storage/dberr"
	"github.com/latchkey/latchkey/storage/postgres"
)

// transaction collects the work that is deferred to the end of a transaction.
type transaction struct {
	revocations  []Revocation
	beforeCommit []func(context.Context) error
	afterCommit  []func()
}

// BeforeCommit registers a step that runs inside the transaction, after all of the transaction's main work.
func (h Handle) BeforeCommit(step func(context.Context) error) {
	h.tx.beforeCommit = append(h.tx.beforeCommit, step)
}

// AfterCommit registers a step that runs after the transaction has committed.
func (h Handle) AfterCommit(step func()) { h.tx.afterCommit = append(h.tx.afterCommit, step) }

// InTx runs work in a transaction, and commits if work returns nil. The transaction has a timeout, but ignores the
// cancellation of ctx: a caller must not be able to undo a revocation or a recorded failure by disconnecting.
func (db *DB) InTx(ctx context.Context, work func(ctx context.Context, tx Handle) error) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), dberr.QueryTimeout)
	defer cancel()
	return db.inTx(ctx, work)
}

// InLongTx is InTx for bulk work. The transaction has no timeout, and stops when ctx is cancelled.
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
	if err := runTxHook(ctx, handle); err != nil {
		return err
	}
	if err := work(ctx, handle); err != nil {
		return err
	}
	for _, step := range handle.tx.beforeCommit {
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
	for _, step := range handle.tx.afterCommit {
		step()
	}
	return nil
}

type txHookKey struct{}

// TxHook runs as the first step of a transaction. If it returns an error, the transaction fails.
type TxHook func(ctx context.Context, tx Handle) error

// WithTxHook returns a context that makes every transaction run the hook first.
func WithTxHook(ctx context.Context, hook TxHook) context.Context {
	return context.WithValue(ctx, txHookKey{}, hook)
}

func hasTxHook(ctx context.Context) bool { return ctx.Value(txHookKey{}) != nil }

func runTxHook(ctx context.Context, tx Handle) error {
	if hook, ok := ctx.Value(txHookKey{}).(TxHook); ok {
		return hook(ctx, tx)
	}
	return nil
}

// Lock takes the named locks, which all replicas share, until the transaction ends. If the process crashes, the
// database releases the locks. On SQLite, Lock does nothing, because a transaction already excludes all other writers.
func (h Handle) Lock(ctx context.Context, names ...string) error {
	if h.engine == migrations.SQLite || len(names) == 0 {
		return nil
	}
	return h.exec(ctx, postgres.AdvisoryLock(h.writer, names...))
}

// forUpdate locks the selected rows until the transaction ends.
func (h Handle) forUpdate(query *bun.SelectQuery) *bun.SelectQuery {
	if h.engine == migrations.Postgres {
		return query.For("UPDATE")
	}
	return query
}

// forUpdateSkipLocked is like forUpdate, but skips rows that another transaction has locked. Batches and background
// jobs use it, so that they neither wait for requests nor deadlock with them.
func (h Handle) forUpdateSkipLocked(query *bun.SelectQuery) *bun.SelectQuery {
	if h.engine == migrations.Postgres {
		return query.For("UPDATE SKIP LOCKED")
	}
	return query
}
