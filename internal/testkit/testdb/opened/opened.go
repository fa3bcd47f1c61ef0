// Package opened opens testdb's databases as a storage.DB. It is separate from testdb so that black-box tests do not
// link the storage package.
package opened

import (
	"database/sql"
	"log/slog"
	"path/filepath"
	"sync"
	"testing"

	"github.com/latchkey/latchkey/internal/testkit/testdb"
	"github.com/latchkey/latchkey/storage"
	"github.com/latchkey/latchkey/storage/postgres"
)

const maxConns = 8

var Quiet = slog.New(slog.DiscardHandler)

// Each runs test on a migrated database of each kind.
func Each(t *testing.T, test func(t *testing.T, db *storage.DB)) {
	t.Helper()
	testdb.Each(t, func(t *testing.T, database testdb.Database) { test(t, Migrated(t, database)) })
}

// Migrated opens a database and migrates it. Each call gets its own connection pool, as a replica does.
func Migrated(t *testing.T, database testdb.Database) *storage.DB {
	t.Helper()
	db, err := Open(t, database)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := db.Migrate(t.Context(), Quiet); err != nil {
		t.Fatal(err)
	}
	return db
}

// Open opens a database without migrating it, and closes it when the test ends. Any goroutine may call Open.
func Open(t *testing.T, database testdb.Database) (db *storage.DB, err error) {
	t.Helper()
	if database.URL == "" {
		db, err = storage.OpenSQLite(t.Context(), file(database), maxConns)
	} else {
		db, err = storage.OpenPostgres(t.Context(), postgres.Config{URL: database.URL, MaxConns: maxConns}, Quiet)
	}
	if err == nil {
		t.Cleanup(func() { _ = db.Close() })
	}
	return db, err
}

// Exec runs a statement directly on the database, bypassing the storage package.
func Exec(t *testing.T, database testdb.Database, statement string) {
	t.Helper()
	pool := raw(t, database)
	defer func() { _ = pool.Close() }()
	if _, err := pool.ExecContext(t.Context(), statement); err != nil {
		t.Fatalf("%s: %v", statement, err)
	}
}

// Column runs a query that selects one column, and returns the values as text.
func Column(t *testing.T, database testdb.Database, query string) []string {
	t.Helper()
	pool := raw(t, database)
	defer func() { _ = pool.Close() }()
	rows, err := pool.QueryContext(t.Context(), query)
	if err != nil {
		t.Fatalf("%s: %v", query, err)
	}
	defer func() { _ = rows.Close() }()
	var values []string
	for rows.Next() {
		var value string
		if err := rows.Scan(&value); err != nil {
			t.Fatalf("%s: %v", query, err)
		}
		values = append(values, value)
	}
	if err := rows.Err(); err != nil {
		t.Fatalf("%s: %v", query, err)
	}
	return values
}

// Race starts n calls at the same moment, and returns their errors by index.
func Race(n int, call func(i int) error) []error {
	errs, start := make([]error, n), make(chan struct{})
	var calls sync.WaitGroup
	for i := range n {
		calls.Go(func() {
			<-start
			errs[i] = call(i)
		})
	}
	close(start)
	calls.Wait()
	return errs
}

func raw(t *testing.T, database testdb.Database) *sql.DB {
	t.Helper()
	driver, source := "pgx", database.Inside("")
	if database.URL == "" {
		driver, source = "sqlite", file(database)
	}
	pool, err := sql.Open(driver, source)
	if err != nil {
		t.Fatal(err)
	}
	return pool
}

func file(database testdb.Database) string { return filepath.Join(database.Dir, "latchkey.db") }
