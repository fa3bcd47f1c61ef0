package migrations_test

import (
	"os"
	"slices"
	"testing"

	"github.com/latchkey/latchkey/internal/testkit/testdb"
	"github.com/latchkey/latchkey/internal/testkit/testdb/opened"
	"github.com/latchkey/latchkey/migrations"
)

func TestMain(m *testing.M) { os.Exit(testdb.Main(m)) }

func TestEnginesHaveTheSameSteps(t *testing.T) {
	names := func(engine migrations.Engine) (all []string) {
		steps, err := migrations.For(engine)
		if err != nil {
			t.Fatal(err)
		}
		for _, step := range steps {
			all = append(all, step.Name)
		}
		return all
	}
	wantSame(t, names(migrations.SQLite), names(migrations.Postgres))
}

func TestEnginesHaveTheSameSchema(t *testing.T) {
	sqlite, postgres := testdb.SQLite(t), testdb.Postgres(t)
	opened.Migrated(t, sqlite)
	opened.Migrated(t, postgres)
	const roles, counters = "SELECT name || '=' || permissions FROM roles", "SELECT name || '=' || value FROM counters"
	for name, query := range map[string]struct{ sqlite, postgres string }{
		"columns": {
			`SELECT t.name || '.' || c.name || iif(c."notnull" OR c.pk, '', ' null')
			FROM sqlite_schema t, pragma_table_info(t.name) c WHERE t.type = 'table' AND t.name NOT LIKE 'sqlite%'`,
			`SELECT table_name || '.' || column_name || CASE is_nullable WHEN 'YES' THEN ' null' ELSE '' END
			FROM information_schema.columns WHERE table_schema = current_schema()`,
		},
		"indexes": {
			`SELECT tbl_name || '.' || name FROM sqlite_schema WHERE type = 'index' AND sql IS NOT NULL`,
			`SELECT tablename || '.' || indexname FROM pg_indexes
			WHERE schemaname = current_schema() AND indexname NOT IN (SELECT conname FROM pg_constraint)`,
		},
		"roles":    {roles, roles},
		"counters": {counters, counters},
	} {
		t.Run(name, func(t *testing.T) {
			wantSame(t, opened.Column(t, sqlite, query.sqlite), opened.Column(t, postgres, query.postgres))
		})
	}
}

func wantSame(t *testing.T, sqlite, postgres []string) {
	t.Helper()
	if len(sqlite) == 0 {
		t.Fatal("nothing to compare")
	}
	for _, item := range slices.Concat(sqlite, postgres) {
		if inSQLite, inPostgres := slices.Contains(sqlite, item),
			slices.Contains(postgres, item); inSQLite != inPostgres {
			t.Errorf("%s: in SQLite %v, in Postgres %v", item, inSQLite, inPostgres)
		}
	}
}

func TestNewMigrationsSayWhichBinariesStillWork(t *testing.T) {
	const undeclared = 5 // the steps from before there were declarations
	sqlite, sqliteErr := migrations.For(migrations.SQLite)
	postgres, postgresErr := migrations.For(migrations.Postgres)
	if sqliteErr != nil || postgresErr != nil || len(sqlite) != len(postgres) {
		t.Fatal("the engines differ: ", sqliteErr, postgresErr)
	}
	for i, step := range postgres[undeclared:] {
		if step.WorksWith == 0 || step.WorksWith >= step.Version || step.WorksWith != sqlite[undeclared+i].WorksWith {
			t.Errorf(
				`both files of migration %d must start with "-- works-with: N", where N is the last release's schema version or less`, step.Version)
		}
	}
}
