// Package migrate brings a database's schema up to date with the steps of package migrations.
package migrate

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/uptrace/bun"

	"github.com/latchkey/latchkey/migrations"
	"github.com/latchkey/latchkey/storage/dberr"
	"github.com/latchkey/latchkey/storage/postgres"
)

type appliedMigration struct {
	bun.BaseModel `bun:"table:schema_migrations"`

	Version   int
	Name      string
	AppliedAt int64
	// WorksWith is [migrations.Migration.WorksWith]. Early schemas lack the column.
	WorksWith int `bun:",scanonly"`
}

// Versions is the schema version before and after a migration. An empty database has version 0.
type Versions struct {
	From, To int
}

// Runner migrates one database.
type Runner struct {
	// Reader runs the queries that are outside the migration's transaction.
	Reader bun.IDB
	// Postgres is nil on SQLite.
	Postgres *postgres.Pool
	// InTx runs work in a transaction that has no time limit.
	InTx func(ctx context.Context, work txFunc) error
}

type txFunc = func(ctx context.Context, tx bun.IDB) error

// Plan returns the versions that Apply would report, and changes nothing.
func (r Runner) Plan(ctx context.Context, steps []migrations.Migration) (versions Versions, err error) {
	if r.Postgres == nil || r.Postgres.Schema.Installed {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), dberr.QueryTimeout)
		defer cancel()
		versions.From, err = schemaVersion(ctx, r.Reader, len(steps))
	}
	versions.To = max(versions.From, len(steps))
	return versions, err
}

// Apply runs the steps that the database lacks. All steps and their version rows commit together under one lock, so
// several replicas may start at once, and a crash leaves the schema unchanged. Apply logs the locks that it waits for.
func (r Runner) Apply(
	ctx context.Context, steps []migrations.Migration, timeouts Timeouts, log *slog.Logger,
) (Versions, error) {
	// An up-to-date schema needs no lock, so a normal start does not wait for a long import.
	versions, err := r.Plan(ctx, steps)
	if err != nil || versions.From < len(steps) {
		err = r.retryOnLockConflict(ctx, timeouts, log, func(ctx context.Context, tx bun.IDB) (err error) {
			versions.From, err = r.upgrade(ctx, tx, steps)
			return err
		})
	}
	versions.To = max(versions.From, len(steps))
	if err == nil && versions.From > len(steps) {
		log.InfoContext(ctx, "the schema is newer than this binary, and works with it",
			"schema", versions.From, "binary", len(steps))
	}
	return versions, err
}

// upgrade applies the missing steps, and returns the version that the database had.
func (r Runner) upgrade(ctx context.Context, tx bun.IDB, steps []migrations.Migration) (from int, err error) {
	var existingOIDs string
	if r.Postgres != nil {
		if existingOIDs, err = prepareSchema(ctx, tx, r.Postgres.Schema.Name); err != nil {
			return 0, err
		}
	}
	if err := execScript(ctx, tx, `CREATE TABLE IF NOT EXISTS schema_migrations (
		version integer PRIMARY KEY, name text NOT NULL, applied_at bigint NOT NULL)`); err != nil {
		return 0, fmt.Errorf("cannot create the schema: %w", err)
	}
	if from, err = schemaVersion(ctx, tx, len(steps)); err != nil || from >= len(steps) {
		return from, err
	}
	for _, step := range steps[from:] {
		if err := apply(ctx, tx, step); err != nil {
			if dberr.HasCode(err, dberr.DuplicateTable) {
				err = fmt.Errorf("%w; if that is another app's, %s", err, ownSchemaAdvice)
			}
			return from, fmt.Errorf("migration %d (%s) failed and nothing was changed: %w",
				step.Version, step.Name, err)
		}
	}
	if r.Postgres != nil {
		err = revokeDefaultGrants(ctx, tx, r.Postgres.Schema.Name, existingOIDs)
	}
	return from, err
}

func apply(ctx context.Context, tx bun.IDB, step migrations.Migration) error {
	if err := execScript(ctx, tx, step.SQL); err != nil {
		return err
	}
	row := &appliedMigration{Version: step.Version, Name: step.Name, AppliedAt: time.Now().UnixMicro()}
	_, err := tx.NewInsert().Model(row).Exec(ctx)
	if err == nil && step.WorksWith != 0 {
		_, err = tx.NewUpdate().Table("schema_migrations").
			Set("works_with = ?", step.WorksWith).Where("version = ?", step.Version).Exec(ctx)
	}
	return dberr.Translate(err)
}

// schemaVersion returns the database's version. If that is higher than known, the version of this binary, then every
// later migration must have declared that it works with this binary. Otherwise schemaVersion returns an error.
func schemaVersion(ctx context.Context, db bun.IDB, known int) (int, error) {
	var applied []appliedMigration
	err := db.NewSelect().Model(&applied).ColumnExpr("*").Order("version").Scan(ctx)
	if err != nil || len(applied) == 0 {
		return 0, dberr.Translate(err)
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

// execScript runs Latchkey's own DDL. The SQL holds no secrets, so the driver's error is returned with its message.
func execScript(ctx context.Context, tx bun.IDB, sql string) error {
	_, err := tx.ExecContext(ctx, "?", bun.Safe(sql))
	return err
}

func scan(ctx context.Context, query *bun.RawQuery, dest ...any) error {
	return dberr.Translate(query.Scan(ctx, dest...))
}
