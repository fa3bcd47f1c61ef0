package testdb_test

import (
	"os"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/latchkey/latchkey/internal/testkit/testdb"
)

func TestMain(m *testing.M) { os.Exit(testdb.Main(m)) }

func TestPostgresDatabasesAreSeparateAndDropped(t *testing.T) {
	outer := connect(t, testdb.Postgres(t))
	const create = "CREATE TABLE marker (id int)"
	if _, err := outer.Exec(t.Context(), create); err != nil {
		t.Fatal(err)
	}

	var name string
	t.Run("second database", func(t *testing.T) {
		inner := connect(t, testdb.Postgres(t))
		name = inner.Config().Database
		if _, err := inner.Exec(t.Context(), create); err != nil {
			t.Fatalf("the second database is not empty: %v", err)
		}
	})

	var left int
	err := outer.QueryRow(t.Context(), "SELECT count(*) FROM pg_database WHERE datname = $1", name).Scan(&left)
	if err != nil || left != 0 {
		t.Errorf("database %s outlived its test (count %d, error %v)", name, left, err)
	}
}

func connect(t *testing.T, db testdb.Database) *pgx.Conn {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), db.URL)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.PgConn().Conn().Close() })
	return conn
}
