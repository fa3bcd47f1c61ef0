package storage_test

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
	"github.com/latchkey/latchkey/internal/testkit/testdb/opened"
	"github.com/latchkey/latchkey/migrations"
	"github.com/latchkey/latchkey/storage"
)

func stepsAnd(t *testing.T, db *storage.DB, scripts ...string) []migrations.Migration {
	t.Helper()
	steps, err := migrations.For(db.Engine())
	must.Succeed(t, err)
	for _, script := range scripts {
		steps = append(steps, migrations.Migration{Version: len(steps) + 1, Name: "extra", SQL: script})
	}
	return steps
}

func TestReplicasMigrateAnEmptyDatabaseOnce(t *testing.T) {
	testdb.Each(t, func(t *testing.T, database testdb.Database) {
		var migrated atomic.Int64
		must.Succeed(t, errors.Join(opened.Race(8, func(int) error {
			db, err := opened.Open(t, database)
			if err != nil {
				return err
			}
			schema, err := db.Migrate(t.Context(), opened.Quiet)
			if schema.From != schema.To {
				migrated.Add(1)
			}
			return errors.Join(err, db.Ping(t.Context()))
		})...))
		if migrated.Load() != 1 {
			t.Errorf("%d replicas migrated, want 1", migrated.Load())
		}
	})
}

func TestFailedMigrationChangesNothing(t *testing.T) {
	opened.Each(t, func(t *testing.T, db *storage.DB) {
		const first, second = "CREATE TABLE one (note text DEFAULT 'why?')", "CREATE TABLE two (id integer)"
		_, err := db.MigrateTo(t.Context(), stepsAnd(t, db, first, second+"; DROP TABLE missing"))
		if err == nil || !strings.Contains(err.Error(), "missing") {
			t.Fatalf("error = %v, want one that names the cause", err)
		}
		// A table or a version row left behind would spoil the second try.
		schema, err := db.MigrateTo(t.Context(), stepsAnd(t, db, first, second))
		must.Succeed(t, err)
		if schema.To-schema.From != 2 {
			t.Errorf("schema = %+v, want both steps applied", schema)
		}
	})
}

func TestNewerSchemaIsRefused(t *testing.T) {
	opened.Each(t, func(t *testing.T, db *storage.DB) {
		_, err := db.MigrateTo(t.Context(), stepsAnd(t, db, "CREATE TABLE future (id integer)"))
		must.Succeed(t, err)
		if _, err := db.Migrate(t.Context(), opened.Quiet); err == nil ||
			!strings.Contains(err.Error(), "upgrade latchkey") {
			t.Fatalf("error = %v, want a refusal with the fix", err)
		}
	})
}

func TestMigrationGivesUpAndNamesWhatItWaitedFor(t *testing.T) {
	database := testdb.Postgres(t)
	db := opened.Migrated(t, database)
	steps := stepsAnd(t, db, "ALTER TABLE users ADD COLUMN extra text")
	for want, hold := range map[string]func(context.Context, storage.Handle) error{
		"lock on users": func(ctx context.Context, tx storage.Handle) error {
			_, err := tx.Users().CountUpTo(ctx, 1)
			return err
		},
		"another process that migrates": func(ctx context.Context, tx storage.Handle) error {
			return tx.Lock(ctx, "migrations")
		},
	} {
		must.Succeed(t, db.InLongTx(t.Context(), func(ctx context.Context, tx storage.Handle) error {
			must.Succeed(t, hold(ctx, tx))
			_, err := db.MigrateWithin(ctx, steps, time.Second)
			if err == nil || !strings.Contains(err.Error(), "gave up") || !strings.Contains(err.Error(), want) {
				t.Errorf("error = %v, want one that gives up on %s", err, want)
			}
			return nil
		}))
	}
	_, err := db.MigrateTo(t.Context(), steps)
	must.Succeed(t, err)
}

func TestMigrationGivesWayInADeadlock(t *testing.T) {
	database := testdb.Postgres(t)
	db := opened.Migrated(t, database)
	steps := stepsAnd(t, db, "ALTER TABLE users ADD COLUMN extra text; ALTER TABLE sessions ADD COLUMN extra text")
	migrated := make(chan error, 1)
	must.Succeed(t, db.InLongTx(t.Context(), func(ctx context.Context, tx storage.Handle) error {
		_, err := tx.Sessions().CountUpTo(ctx, 1)
		must.Succeed(t, err)
		go func() {
			_, err := db.MigrateTo(t.Context(), steps)
			migrated <- err
		}()
		const waiting = "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'relation'"
		for len(opened.Column(t, database, waiting)) == 0 && len(migrated) == 0 {
			time.Sleep(10 * time.Millisecond)
		}
		_, err = tx.Users().CountUpTo(ctx, 1)
		return err
	}))
	must.Succeed(t, <-migrated)
}
