package storage

import (
	"context"
	"database/sql"
	"errors"
	"slices"
	"time"

	"github.com/uptrace/bun"

	"github.com/latchkey/latchkey/migrations"
)

// queryTimeout is how long a statement or an ordinary transaction may take before
// the database counts as unavailable.
const queryTimeout = 5 * time.Second

// DB is an open database.
type DB struct {
	Handle
	// SQLite has one writing connection, so that writers queue here rather
	// than poll its file lock. On Postgres both are the same pool.
	readers, writers *bun.DB
	hot              hot
	// home is the Postgres schema that holds the tables, as it was when opened.
	home namespace
	// joint is set in the DB that InJointTx hands out.
	joint *joint
}

// Handle reaches the tables, through the pool or inside a transaction.
type Handle struct {
	reader, writer bun.IDB
	engine         migrations.Engine
	link           *link
	tx             *transaction
}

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

func newDB(engine migrations.Engine, link *link, readers, writers *bun.DB) *DB {
	db := &DB{
		Handle: Handle{reader: readers, writer: writers, engine: engine, link: link}, readers: readers,
		writers: writers,
	}
	db.prepareHot()
	return db
}

// Engine says which kind of database this is.
func (h Handle) Engine() migrations.Engine { return h.engine }

// Close releases every connection.
func (db *DB) Close() error {
	if db.readers == db.writers {
		return errors.Join(db.writers.Close(), db.link.probe.Close())
	}
	return errors.Join(db.readers.Close(), db.writers.Close())
}

// Ping reports whether the database answers a query.
func (db *DB) Ping(ctx context.Context) error {
	_, err := db.Counters().Get(ctx, FirstUser)
	return err
}

// PoolStats counts the connections in use and the waits for one.
func (db *DB) PoolStats() sql.DBStats {
	stats := db.readers.Stats()
	if db.readers != db.writers {
		writers := db.writers.Stats()
		stats.MaxOpenConnections += writers.MaxOpenConnections
		stats.InUse += writers.InUse
		stats.Idle += writers.Idle
		stats.WaitCount += writers.WaitCount
		stats.WaitDuration += writers.WaitDuration
	}
	return stats
}

// InTx runs work in a transaction, which commits if work returns nil. It goes
// on when ctx is cancelled: hanging up must not undo a recorded failure or a
// revocation.
func (db *DB) InTx(ctx context.Context, work func(ctx context.Context, tx Handle) error) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), queryTimeout)
	defer cancel()
	return db.inTx(ctx, work)
}

// InLongTx is InTx for bulk work: it has no time limit and stops with ctx.
func (db *DB) InLongTx(ctx context.Context, work func(ctx context.Context, tx Handle) error) error {
	return db.inTx(ctx, func(ctx context.Context, tx Handle) error {
		if db.engine == migrations.Postgres {
			if err := tx.exec(ctx, tx.writer.NewRaw(bulkSession)); err != nil {
				return err
			}
		}
		return work(ctx, tx)
	})
}

func (db *DB) inTx(ctx context.Context, work func(ctx context.Context, tx Handle) error) error {
	if db.joint != nil {
		return work(ctx, db.Handle)
	}
	up := db.link.up.Load()
	if err := up.Err(); err != nil {
		return translate(err)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(up, cancel)()
	tx, err := db.writers.BeginTx(ctx, nil)
	if err != nil {
		return translate(err)
	}
	defer func() { _ = tx.Rollback() }() // does nothing after a commit
	handle := Handle{reader: tx, writer: tx, engine: db.engine, link: db.link, tx: new(transaction)}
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
		return translate(err)
	}
	db.link.committed.Store(true)
	for _, step := range handle.tx.committed {
		step()
	}
	return nil
}

// limit bounds one statement, which a caller's hanging up does not stop. Inside a transaction its limit applies
// instead.
func (h Handle) limit(ctx context.Context) (context.Context, context.CancelFunc) {
	if h.tx != nil {
		return ctx, func() {}
	}
	return context.WithTimeout(h.link.up.Load().Context, queryTimeout)
}

type scanner interface {
	Scan(ctx context.Context, dest ...any) error
}

// scan runs a query that returns rows.
func (h Handle) scan(ctx context.Context, query scanner, dest ...any) error {
	ctx, cancel := h.limit(ctx)
	defer cancel()
	return translate(query.Scan(ctx, dest...))
}

type executor interface {
	Exec(ctx context.Context, dest ...any) (sql.Result, error)
}

// count runs a statement and returns how many rows it changed.
func (h Handle) count(ctx context.Context, statement executor) (int64, error) {
	ctx, cancel := h.limit(ctx)
	defer cancel()
	result, err := statement.Exec(ctx)
	if err != nil {
		return 0, translate(err)
	}
	changed, err := result.RowsAffected()
	return changed, translate(err)
}

// exec runs a statement that may change any number of rows.
func (h Handle) exec(ctx context.Context, statement executor) error {
	_, err := h.count(ctx, statement)
	return err
}

// change runs a statement and returns ErrNotFound if it changed no row.
func (h Handle) change(ctx context.Context, statement executor) error {
	changed, err := h.count(ctx, statement)
	if err == nil && changed == 0 {
		return ErrNotFound
	}
	return err
}

func insertRows[Row any](ctx context.Context, h Handle, rows []*Row) error {
	for batch := range slices.Chunk(rows, sweepBatch) {
		if err := h.exec(ctx, h.writer.NewInsert().Model(&batch)); err != nil {
			return err
		}
	}
	return nil
}

func (h Handle) deleteOfUser(ctx context.Context, table string, userID int64) error {
	return h.exec(ctx, h.writer.NewDelete().Table(table).Where("user_id = ?", userID))
}
