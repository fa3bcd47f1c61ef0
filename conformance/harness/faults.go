package harness

import (
	"os"
	"testing"

	"github.com/latchkey/latchkey/internal/testkit/testdb"
)

// Launch starts a server without waiting for it, so until AwaitListening it can only be signalled.
func (s *Site) Launch(t testing.TB) *Server {
	t.Helper()
	return s.launch(t, s.settings(nil))
}

// serversURL is how a site's processes reach its database. TEST_PGBOUNCER=1
// puts a pooler in between, and leaves out the tests on SQLite.
func serversURL(t testing.TB, db testdb.Database) string {
	t.Helper()
	if os.Getenv("TEST_PGBOUNCER") != "1" {
		return db.URL
	}
	if db.URL == "" {
		testdb.Skip(t, "TEST_PGBOUNCER=1 runs only the tests on Postgres")
	}
	return testdb.PgBouncer(t, db)
}
