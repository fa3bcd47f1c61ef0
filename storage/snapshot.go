package storage

import (
	"context"
	"database/sql"
	"errors"
	"log/slog"

	"github.com/latchkey/latchkey/migrations"
	"github.com/latchkey/latchkey/storage/dberr"
	"github.com/latchkey/latchkey/storage/postgres"
	"github.com/latchkey/latchkey/storage/sqlite"
)

// InSnapshot passes work a read-only DB that shows the database as it was at one moment. It neither waits for writers
// nor delays them. It has no timeout, and stops when ctx is cancelled. Only one goroutine may use that DB.
func (db *DB) InSnapshot(ctx context.Context, work func(context.Context, *DB) error) error {
	tx, err := db.readers.BeginTx(ctx, &sql.TxOptions{Isolation: sql.LevelRepeatableRead, ReadOnly: true})
	if err != nil {
		return dberr.Translate(err)
	}
	defer func() { _ = tx.Rollback() }()
	h := Handle{reader: tx, writer: tx, engine: db.engine, shared: db.shared, tx: new(transaction)}
	if db.engine == migrations.Postgres {
		if err := h.exec(ctx, tx.NewRaw(postgres.UnlimitedBulkSettings)); err != nil {
			return err
		}
	}
	return work(ctx, &DB{Handle: h, combined: new(combinedTx)})
}

// OpenMemory returns an empty SQLite database that lasts until it is closed.
func OpenMemory() (*DB, error) {
	pool, err := sqlite.OpenMemory()
	if err != nil {
		return nil, err
	}
	return newDB(migrations.SQLite, new(sharedState), pool, pool), nil
}

// CopyConfiguration returns a new database in memory with this one's roles, scopes, clients, upstreams, webhooks,
// hooks, SCIM connections and sealing keys. Its other tables are as in a new installation. The caller must close it.
func (db *DB) CopyConfiguration(ctx context.Context) (*DB, error) {
	copied, err := OpenMemory()
	if err != nil {
		return nil, err
	}
	if _, err = copied.Migrate(ctx, slog.New(slog.DiscardHandler)); err == nil {
		err = copied.InLongTx(ctx, func(ctx context.Context, to Handle) error {
			for _, copyRows := range []func(ctx context.Context, from, to Handle) error{
				copyTable[Role], copyTable[Scope], copyTable[Client], copyTable[Upstream], copyTable[Webhook],
				copyTable[Hook],
				copyTable[SealingKey], copyTable[OrgRole], copySCIMConnections,
			} {
				if err := copyRows(ctx, db.Handle, to); err != nil {
					return err
				}
			}
			return nil
		})
	}
	if err != nil {
		return nil, errors.Join(err, copied.Close())
	}
	return copied, nil
}

// copySCIMConnections also copies the organisations that have one, because all connections share the IDs and tokens.
func copySCIMConnections(ctx context.Context, from, to Handle) error {
	var orgs []*Org
	err := from.scan(ctx, from.reader.NewSelect().Model(&orgs).Where("id IN (SELECT org_id FROM scim_connections)"))
	if err != nil {
		return err
	}
	if err := insertRows(ctx, to, orgs); err != nil {
		return err
	}
	return copyTable[SCIMConnection](ctx, from, to)
}

// copyTable replaces the rows of a table with those in another database.
func copyTable[Row any](ctx context.Context, from, to Handle) error {
	var rows []*Row
	if err := from.scan(ctx, from.reader.NewSelect().Model(&rows)); err != nil {
		return err
	}
	if err := to.exec(ctx, to.writer.NewDelete().Model(new(Row)).Where("true")); err != nil {
		return err
	}
	return insertRows(ctx, to, rows)
}
