package storage_test

import (
	"errors"
	"testing"
	"time"

	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
	"github.com/latchkey/latchkey/internal/testkit/testdb/opened"
	"github.com/latchkey/latchkey/storage"
)

func TestLoginsAreTotalledOnce(t *testing.T) {
	testdb.Each(t, func(t *testing.T, database testdb.Database) {
		db := opened.Migrated(t, database)
		hour := func(n int) storage.Timestamp { return storage.Timestamp(0).Add(time.Duration(n) * time.Hour) }
		// One event a second for seven hours, which is more than a batch.
		opened.Exec(t, database, `WITH RECURSIVE n (i) AS (SELECT CAST(0 AS bigint) UNION ALL SELECT i + 1 FROM n WHERE i < 25199)
			INSERT INTO audit_events (created_at, action, actor_id, user_id, client_id, detail, address, request_id)
			SELECT i * 1000000, CASE i % 4 WHEN 0 THEN 'login.failed' WHEN 1 THEN 'user.updated' ELSE 'login.succeeded' END, 0, 0, '', '', '', '' FROM n`)
		want := func(hours int64) {
			t.Helper()
			totals, complete, err := db.LoginTotals(t.Context(), 0)
			must.Succeed(t, err)
			var succeeded, failed int64
			for _, total := range totals {
				succeeded, failed = succeeded+total.Succeeded, failed+total.Failed
			}
			if !complete || succeeded != 1800*hours || failed != 900*hours {
				t.Errorf("%d succeeded and %d failed in %d hours; complete: %v", succeeded, failed, hours, complete)
			}
		}
		_, complete, err := db.LoginTotals(t.Context(), 0)
		if must.Succeed(t, err); complete {
			t.Error("a reader went through more than one batch")
		}
		must.Succeed(t, errors.Join(opened.Race(3, func(int) error {
			return db.TotalLogins(t.Context(), 0, hour(6).Add(time.Minute))
		})...))
		want(7)
		must.Succeed(t, db.TotalLogins(t.Context(), hour(2), hour(8)))
		want(5)
	})
}
