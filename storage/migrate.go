package storage

import (
	"context"
	"fmt"

	"github.com/uptrace/bun"

	"github.com/latchkey/latchkey/migrations"
)

type appliedMigration struct {
	bun.BaseModel `bun:"table:schema_migrations"`

	Version   int
	Name      string
	AppliedAt Instant
}

// Schema reports what Migrate found and left.
type Schema struct {
	From, To int
}

// Migrate brings the schema up to date. All steps and their version rows
// commit together under one lock, so replicas may start at once and a crash
// leaves the schema as it was.
func (db *DB) Migrate(ctx context.Context) (Schema, error) {
	steps, err := migrations.For(db.engine)
	if err != nil {
		return Schema{}, err
	}
	return db.migrate(ctx, steps)
}

func (db *DB) migrate(ctx context.Context, steps []migrations.Migration) (Schema, error) {
	schema := Schema{To: len(steps)}
	// The usual case takes no lock, so it does not wait for a long import.
	if version, err := db.schemaVersion(ctx); err == nil && version == schema.To {
		schema.From = version
		return schema, nil
	}
	err := db.InLongTx(ctx, func(ctx context.Context, tx Handle) (err error) {
		if err := tx.Lock(ctx, "migrations"); err != nil {
			return err
		}
		if err := tx.script(ctx, `CREATE TABLE IF NOT EXISTS schema_migrations (
			version integer PRIMARY KEY, name text NOT NULL, applied_at bigint NOT NULL)`); err != nil {
			return fmt.Errorf("cannot create the schema: %w", err)
		}
		if schema.From, err = tx.schemaVersion(ctx); err != nil {
			return err
		}
		if schema.From > schema.To {
			return fmt.Errorf("the database has schema version %d, which is newer than this binary's %d: "+
				"upgrade latchkey, or restore a backup from before the upgrade", schema.From, schema.To)
		}
		for _, step := range steps[schema.From:] {
			if err := tx.script(ctx, step.SQL); err != nil {
				return fmt.Errorf("migration %d (%s) failed and nothing was changed: %w", step.Version, step.Name, err)
			}
			row := &appliedMigration{Version: step.Version, Name: step.Name, AppliedAt: Now()}
			if err := tx.exec(ctx, tx.writer.NewInsert().Model(row)); err != nil {
				return err
			}
		}
		return nil
	})
	return schema, err
}

func (h Handle) schemaVersion(ctx context.Context) (version int, err error) {
	query := h.reader.NewSelect().Model((*appliedMigration)(nil)).ColumnExpr("coalesce(max(version), 0)")
	err = h.scan(ctx, query, &version)
	return version, err
}

// script runs our own DDL. It holds no secrets, so the error is kept whole.
func (h Handle) script(ctx context.Context, sql string) error {
	_, err := h.writer.ExecContext(ctx, "?", bun.Safe(sql))
	return err
}
