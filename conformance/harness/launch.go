package harness

import (
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/internal/testkit/testdb"
)

// Launch starts a server without waiting for it. Until AwaitListening returns, the server can only be sent signals.
func (s *Site) Launch(t testing.TB) *Server {
	t.Helper()
	return s.launch(t, s.settings(nil))
}

// PoolerRun reports whether this is the run of `make test-pgbouncer`.
func PoolerRun() bool { return os.Getenv("TEST_PGBOUNCER") == "1" }

// SkipInPoolerRun skips a test that `make test-pgbouncer` would only repeat, because it sets up its own connection to
// Postgres or has none.
func SkipInPoolerRun(t testing.TB) {
	t.Helper()
	if PoolerRun() {
		testdb.Skip(t, "TEST_PGBOUNCER=1 changes nothing for this test")
	}
}

func isPooled(t testing.TB) bool {
	test, _, _ := strings.Cut(t.Name(), "/")
	return PoolerRun() || slices.Contains(strings.Fields(os.Getenv("TEST_POOLED")), test)
}

// Pooled reports whether the harness has put PgBouncer in front of the site's database.
func (s *Site) Pooled(t testing.TB) bool { return s.DB.URL != "" && isPooled(t) }

// serversURL returns the DATABASE_URL for a site's processes. It leads through PgBouncer for the tests that TEST_POOLED
// names. With TEST_PGBOUNCER=1 it does so for every test, and the tests on SQLite are skipped.
func serversURL(t testing.TB, db testdb.Database) string {
	t.Helper()
	if db.URL == "" {
		if PoolerRun() {
			testdb.Skip(t, "TEST_PGBOUNCER=1 runs only the tests on Postgres")
		}
		return ""
	}
	if isPooled(t) {
		return testdb.PgBouncer(t, db)
	}
	return db.URL
}
