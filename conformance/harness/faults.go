package harness

import (
	"os"
	"testing"

	"github.com/latchkey/latchkey/internal/testkit/testdb"
)

// On returns a site on a database that the test has set up itself.
func On(t testing.TB, db testdb.Database) *Site {
	t.Helper()
	return newSite(t, db)
}

// Launch starts a server without waiting for it, so until AwaitListening it can only be signalled.
func (s *Site) Launch(t testing.TB) *Server {
	t.Helper()
	return s.launch(t, s.settings(nil))
}

// AwaitListening waits for a server that was launched.
func (s *Server) AwaitListening(t testing.TB) {
	t.Helper()
	s.awaitListening(t)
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
