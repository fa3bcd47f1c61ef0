//go:build unix

package storage_test

import (
	"testing"
	"time"

	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
	"github.com/latchkey/latchkey/internal/testkit/testdb/opened"
)

func TestMigrationGetsPastALongAutovacuum(t *testing.T) {
	t.Parallel()
	postgres := testdb.DedicatedPostgres(t)
	db := opened.Migrated(t, postgres.Database)
	// At a page every tenth of a second or slower, this takes minutes to vacuum.
	opened.Exec(t, postgres.Database, `CREATE TABLE big (n integer) WITH
			(fillfactor = 10, autovacuum_vacuum_cost_delay = 100, autovacuum_vacuum_cost_limit = 1);
		INSERT INTO big SELECT generate_series(1, 50000)`)
	postgres.Set(t, "autovacuum_naptime", "1s")
	const running = "SELECT 1 FROM pg_locks WHERE relation = 'big'::regclass AND mode = 'ShareUpdateExclusiveLock'"
	for deadline := time.Now().Add(2 * time.Minute); len(opened.Column(t, postgres.Database, running)) == 0; {
		if time.Sleep(100 * time.Millisecond); time.Now().After(deadline) {
			t.Fatal("autovacuum did not start")
		}
	}
	_, err := db.MigrateWithin(t.Context(), stepsAnd(t, db, "ALTER TABLE big ADD COLUMN extra text"), 30*time.Second)
	must.Succeed(t, err)
}
