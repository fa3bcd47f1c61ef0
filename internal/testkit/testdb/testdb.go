// Package testdb gives each test a new, empty, real database.
//
// SQLite needs only a directory. Postgres comes from TEST_DATABASE_URL if that is set, and otherwise from a temporary
// cluster that starts on first use. If neither is available, the Postgres tests are skipped.
//
// A package that uses testdb must call Main from its TestMain:
//
//	func TestMain(m *testing.M) { os.Exit(testdb.Main(m)) }
package testdb

import (
	"errors"
	"fmt"
	"net/url"
	"os"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/latchkey/latchkey/internal/testkit/must"
)

// Database is an empty database that lasts until its test ends.
type Database struct {
	Name string // "sqlite" or "postgres"
	URL  string // the value for DATABASE_URL; empty for SQLite
	Dir  string // an empty data directory
}

// Inside returns a URL whose search_path finds Latchkey's tables, for a test's own SQL. An empty schema means the
// default schemas.
func (d Database) Inside(schema string) string {
	if schema == "" {
		return d.With("search_path", "latchkey,public")
	}
	return d.With("search_path", pgx.Identifier{schema}.Sanitize())
}

// With returns the URL with one more parameter.
func (d Database) With(name, value string) string {
	separator := "?"
	if strings.Contains(d.URL, "?") {
		separator = "&"
	}
	return d.URL + separator + name + "=" + strings.ReplaceAll(url.QueryEscape(value), "+", "%20")
}

// Main runs the tests, stops the cluster if one was started, and returns the exit code.
func Main(m *testing.M) int {
	code := m.Run()
	if err := errors.Join(removeLeftovers(), shared.close()); err != nil {
		fmt.Fprintln(os.Stderr, "testdb:", err)
		return max(code, 1)
	}
	return code
}

// Share starts a cluster for other processes, and returns the TEST_DATABASE_URL to give them. If that variable is
// already set, Share returns its value instead. The URL is empty on a machine without Postgres.
func Share() (databaseURL string, stop func() error, err error) {
	if err := shared.open(); err != nil {
		if errors.Is(err, errNoPostgres) {
			err = nil // Each test that needs Postgres reports its own skip.
		}
		return "", shared.close, err
	}
	return shared.admin.String(), shared.close, nil
}

// Each runs test in the parallel subtests "sqlite" and "postgres".
// Whether t itself is parallel is left to the caller.
func Each(t *testing.T, test func(t *testing.T, db Database)) {
	t.Helper()
	t.Run("sqlite", func(t *testing.T) {
		t.Parallel()
		test(t, SQLite(t))
	})
	t.Run("postgres", func(t *testing.T) {
		t.Parallel()
		test(t, Postgres(t))
	})
}

// SQLite returns a directory that has no database yet. The directory is in memory if possible, so that fsync is fast.
func SQLite(t testing.TB) Database {
	t.Helper()
	dir, err := os.MkdirTemp(memoryDir(), "latchkey-sqlite-")
	must.Succeed(t, err)
	t.Cleanup(func() { must.Succeed(t, os.RemoveAll(dir)) })
	return Database{Name: "sqlite", Dir: dir}
}

// Postgres creates a database and drops it when the test ends. It calls Skip if this machine has no Postgres.
func Postgres(t testing.TB) Database {
	t.Helper()
	return PostgresEncoded(t, "UTF8")
}

func PostgresEncoded(t testing.TB, encoding string) Database {
	t.Helper()
	needPostgres(t)
	return newPostgres(t, emptyIn(encoding))
}

func needPostgres(t testing.TB) {
	t.Helper()
	skipIfShort(t)
	err := shared.open()
	if errors.Is(err, errNoPostgres) {
		Skip(t, err.Error())
	}
	if err != nil {
		t.Fatalf("testdb: %v", err)
	}
}

func newPostgres(t testing.TB, options string) Database {
	t.Helper()
	name, url, err := shared.create(options)
	if err != nil {
		t.Fatalf("testdb: %v", err)
	}
	t.Cleanup(func() {
		if err := shared.drop(name); err != nil {
			t.Errorf("testdb: %v", err)
		}
	})
	return Database{Name: "postgres", URL: url, Dir: t.TempDir()}
}
