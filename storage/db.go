package storage

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/uptrace/bun"

	"github.com/latchkey/latchkey/migrations"
	"github.com/latchkey/latchkey/storage/dberr"
	"github.com/latchkey/latchkey/storage/migrate"
	"github.com/latchkey/latchkey/storage/postgres"
	"github.com/latchkey/latchkey/storage/sqlite"
)

var (
	// ErrNotFound means that no row matched.
	ErrNotFound = dberr.ErrNotFound
	// ErrDuplicate means that the row violates a unique constraint.
	ErrDuplicate = dberr.ErrDuplicate
	// ErrForeignKey means that the row refers to a row that another transaction has just deleted. Only Postgres returns
	// this error, because SQLite has one writer at a time.
	ErrForeignKey = dberr.ErrForeignKey
	// ErrUnavailable means that the database could not respond. A retry may succeed.
	ErrUnavailable = dberr.ErrUnavailable
)

// DB is an open database.
type DB struct {
	Handle
	// On SQLite, writers has a single connection, so that writes queue in the pool and do not poll the file lock. On
	// Postgres, readers and writers are the same pool.
	readers, writers *bun.DB
	batchers         batchers
	pings            Cache[int64]
	// combined is set only in the DB that InCombinedTx passes to its callback.
	combined *combinedTx
}

// Handle gives access to the tables, either through the pool or inside a transaction.
type Handle struct {
	reader, writer bun.IDB
	engine         migrations.Engine
	shared         *sharedState
	// tx is nil outside a transaction.
	tx *transaction
}

// sharedState is common to all handles of one DB.
type sharedState struct {
	// postgres is nil on SQLite.
	postgres *postgres.Pool
	shares   *shares
	// committed is true if a transaction has committed since the last Probe, and so may have queued background work.
	committed atomic.Bool
	// diskFault is the value of DB.DiskFault.
	diskFault atomic.Pointer[DiskError]
	// statements maps the name of each prepared query to its *statement.
	statements sync.Map
}

// OpenPostgres connects to Postgres. It does not migrate the schema.
func OpenPostgres(ctx context.Context, config postgres.Config, log *slog.Logger) (*DB, error) {
	pool, err := postgres.Open(ctx, config, log)
	if err != nil {
		return nil, err
	}
	return newDB(migrations.Postgres, &sharedState{postgres: pool}, pool.DB, pool.DB), nil
}

// OpenSQLite opens or creates a database file, with at most maxConns connections for reading.
func OpenSQLite(ctx context.Context, path string, maxConns int) (*DB, error) {
	readers, writers, err := sqlite.Open(ctx, path, maxConns)
	if err != nil {
		return nil, err
	}
	return newDB(migrations.SQLite, new(sharedState), readers, writers), nil
}

func newDB(engine migrations.Engine, shared *sharedState, readers, writers *bun.DB) *DB {
	shared.shares = newShares(engine, readers.Stats().MaxOpenConnections)
	db := &DB{readers: readers, writers: writers}
	db.Handle = Handle{reader: readers, writer: writers, engine: engine, shared: shared}
	db.initBatchers()
	return db
}

func (h Handle) Engine() migrations.Engine { return h.engine }

func (db *DB) Close() error {
	if db.engine == migrations.Postgres {
		return db.shared.postgres.Close()
	}
	return errors.Join(db.readers.Close(), db.writers.Close())
}

// Migrate brings the schema up to date. See [migrate.Runner.Apply].
func (db *DB) Migrate(ctx context.Context, log *slog.Logger) (migrate.Versions, error) {
	steps, err := migrations.For(db.engine)
	if err != nil {
		return migrate.Versions{}, err
	}
	return db.migrator().Apply(ctx, steps, migrate.DefaultTimeouts, log)
}

// SchemaVersions returns the versions that Migrate would report, and changes nothing.
func (db *DB) SchemaVersions(ctx context.Context) (migrate.Versions, error) {
	steps, err := migrations.For(db.engine)
	if err != nil {
		return migrate.Versions{}, err
	}
	return db.migrator().Plan(ctx, steps)
}

func (db *DB) migrator() migrate.Runner {
	inTx := func(ctx context.Context, work func(context.Context, bun.IDB) error) error {
		return db.inBulkTx(ctx, func(ctx context.Context, tx Handle) error { return work(ctx, tx.writer) })
	}
	return migrate.Runner{Reader: db.reader, Postgres: db.shared.postgres, InTx: inTx}
}

// Backup copies a SQLite database to a new file. See [sqlite.Backup].
func (db *DB) Backup(ctx context.Context, path string) error {
	if db.engine != migrations.SQLite {
		return errors.New("backup is for SQLite: back up Postgres with pg_dump, or with its continuous archiving")
	}
	return sqlite.Backup(ctx, db.writers.DB, path)
}
