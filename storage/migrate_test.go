package storage_test

import (
	"errors"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/latchkey/latchkey/internal/testdb"
	"github.com/latchkey/latchkey/internal/testdb/opened"
	"github.com/latchkey/latchkey/migrations"
	"github.com/latchkey/latchkey/storage"
)

func stepsAnd(t *testing.T, db *storage.DB, scripts ...string) []migrations.Migration {
	t.Helper()
	steps, err := migrations.For(db.Engine())
	must(t, err)
	for _, script := range scripts {
		steps = append(steps, migrations.Migration{Version: len(steps) + 1, Name: "extra", SQL: script})
	}
	return steps
}

func TestReplicasMigrateAnEmptyDatabaseOnce(t *testing.T) {
	testdb.Each(t, func(t *testing.T, database testdb.Database) {
		var migrated atomic.Int64
		must(t, errors.Join(opened.Race(8, func(int) error {
			db, err := opened.Open(t, database)
			if err != nil {
				return err
			}
			schema, err := db.Migrate(t.Context())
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
		must(t, err)
		if schema.To-schema.From != 2 {
			t.Errorf("schema = %+v, want both steps applied", schema)
		}
	})
}

func TestNewerSchemaIsRefused(t *testing.T) {
	opened.Each(t, func(t *testing.T, db *storage.DB) {
		_, err := db.MigrateTo(t.Context(), stepsAnd(t, db, "CREATE TABLE future (id integer)"))
		must(t, err)
		if _, err := db.Migrate(t.Context()); err == nil || !strings.Contains(err.Error(), "upgrade latchkey") {
			t.Fatalf("error = %v, want a refusal with the fix", err)
		}
	})
}
