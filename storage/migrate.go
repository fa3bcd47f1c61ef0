package storage

import (
	"context"
	"fmt"
	"log/slog"

	"github.com/uptrace/bun"

	"github.com/latchkey/latchkey/migrations"
)

type appliedMigration struct {
	bun.BaseModel `bun:"table:schema_migrations"`

	Version   int
	Name      string
	AppliedAt Instant
	// WorksWith is [migrations.Migration.WorksWith]. Early schemas lack the column.
	WorksWith int `bun:",scanonly"`
}

// Schema reports what Migrate found and left.
type Schema struct {
	From, To int
}

// Migrate brings the schema up to date. All steps and their version rows
// commit together under one lock, so replicas may start at once and a crash
// leaves the schema as it was. It logs what it has to wait for.
func (db *DB) Migrate(ctx context.Context, log *slog.Logger) (Schema, error) {
	steps, err := migrations.For(db.engine)
	if err != nil {
		return Schema{}, err
	}
	return db.migrate(ctx, steps, migrationPatience, log)
}

func (db *DB) migrate(
	ctx context.Context, steps []migrations.Migration, limits waits, log *slog.Logger,
) (schema Schema, err error) {
	// The usual case takes no lock, so it does not wait for a long import.
	if db.engine == migrations.SQLite || db.home.Installed {
		schema.From, err = db.schemaVersion(ctx, len(steps))
	}
	if err != nil || schema.From < len(steps) {
		err = db.betweenTransactions(ctx, limits, log, func(ctx context.Context, tx Handle) (err error) {
			schema.From, err = db.upgrade(ctx, tx, steps)
			return err
		})
	}
	schema.To = max(schema.From, len(steps))
	if err == nil && schema.From > len(steps) {
		log.InfoContext(ctx, "the schema is newer than this binary, and works with it", "schema", schema.From,
			"binary", len(steps))
	}
	return schema, err
}

// upgrade applies the steps that are missing, and returns the version that it found.
func (db *DB) upgrade(ctx context.Context, tx Handle, steps []migrations.Migration) (from int, err error) {
	var before string
	if db.engine == migrations.Postgres {
		if before, err = tx.claimSchema(ctx, db.home.Name); err != nil {
			return 0, err
		}
	}
	if err := tx.script(ctx, `CREATE TABLE IF NOT EXISTS schema_migrations (
		version integer PRIMARY KEY, name text NOT NULL, applied_at bigint NOT NULL)`); err != nil {
		return 0, fmt.Errorf("cannot create the schema: %w", err)
	}
	if from, err = tx.schemaVersion(ctx, len(steps)); err != nil || from >= len(steps) {
		return from, err
	}
	for _, step := range steps[from:] {
		if err := tx.apply(ctx, step); err != nil {
			if hasCode(err, duplicateTable) {
				err = fmt.Errorf("%w; if that is another app's, %s", err, ownSchema)
			}
			return from, fmt.Errorf("migration %d (%s) failed and nothing was changed: %w", step.Version,
				step.Name, err)
		}
	}
	if db.engine == migrations.Postgres {
		err = tx.withholdDefaultGrants(ctx, db.home.Name, before)
	}
	return from, err
}

func (h Handle) apply(ctx context.Context, step migrations.Migration) error {
	if err := h.script(ctx, step.SQL); err != nil {
		return err
	}
	row := &appliedMigration{Version: step.Version, Name: step.Name, AppliedAt: Now()}
	if err := h.exec(ctx, h.writer.NewInsert().Model(row)); err != nil || step.WorksWith == 0 {
		return err
	}
	return h.change(ctx, h.writer.NewUpdate().Table("schema_migrations").
		Set("works_with = ?", step.WorksWith).Where("version = ?", step.Version))
}

// schemaVersion returns the database's version. It refuses one beyond those that
// this binary knows, unless each later migration has declared that it works with it.
func (h Handle) schemaVersion(ctx context.Context, known int) (int, error) {
	var applied []appliedMigration
	err := h.scan(ctx, h.reader.NewSelect().Model(&applied).ColumnExpr("*").Order("version"))
	if err != nil || len(applied) == 0 {
		return 0, err
	}
	version := applied[len(applied)-1].Version
	for _, step := range applied {
		if step.Version > known && (step.WorksWith == 0 || step.WorksWith > known) {
			return version, fmt.Errorf("the database has schema version %d, which is newer than this binary's %d: "+
				"upgrade latchkey, or restore a backup from before the upgrade", version, known)
		}
	}
	return version, nil
}

// script runs our own DDL. It holds no secrets, so the error is kept whole.
func (h Handle) script(ctx context.Context, sql string) error {
	_, err := h.writer.ExecContext(ctx, "?", bun.Safe(sql))
	return err
}
