package harness

import (
	"cmp"
	"context"
	"database/sql"
	"slices"
	"strings"

	"github.com/latchkey/latchkey/internal/testkit/must"
)

// tables lists the database's tables. The tables that foreign keys refer to come first.
func (s *Site) tables(t T, db *sql.Conn) []string {
	list := "SELECT name FROM sqlite_schema WHERE type = 'table' AND name <> 'sqlite_sequence'"
	if s.DB.URL != "" {
		list = "SELECT tablename FROM pg_tables WHERE schemaname = current_schema()"
	}
	referred := []string{"scim_users", "scim_groups", "scim_connections", "org_members", "orgs", "roles", "users"}
	return slices.SortedFunc(slices.Values(query(t, db, list)), func(a, b string) int {
		return cmp.Or(slices.Index(referred, b)-slices.Index(referred, a), cmp.Compare(a, b))
	})
}

// Inserts returns the SQL statements that load the database's current rows into a database with the same schema.
func (s *Site) Inserts(t T) (statements []string) {
	t.Helper()
	db := s.connect(t)
	defer db.Close()
	columnsOf, quote := "SELECT name FROM pragma_table_info($1)", "quote"
	if s.DB.URL != "" {
		columnsOf, quote = "SELECT column_name FROM information_schema.columns WHERE table_schema = current_schema() "+
			"AND table_name = $1 ORDER BY ordinal_position", "quote_nullable"
	}
	for _, table := range s.tables(t, db) {
		statements = append(statements, "DELETE FROM "+table) // Migrations insert some rows.
		cells := quote + "(" + strings.Join(query(t, db, columnsOf, table), ") || ', ' || "+quote+"(") + ")"
		for _, row := range query(t, db, "SELECT "+cells+" FROM "+table) {
			statements = append(statements, "INSERT INTO "+table+" VALUES ("+row+")")
		}
	}
	if s.DB.URL != "" {
		statements = append(statements, query(t, db,
			"SELECT format('SELECT setval(%L, %s)', sequencename, last_value) FROM pg_sequences WHERE last_value "+
				"IS NOT NULL")...)
	}
	return statements
}

// Empty drops every table.
func (s *Site) Empty(t T) {
	t.Helper()
	db := s.connect(t)
	defer db.Close()
	for _, table := range slices.Backward(s.tables(t, db)) {
		_, err := db.ExecContext(context.Background(), "DROP TABLE "+table)
		must.Succeed(t, err)
	}
}

// Restore fills an empty database by running migrations and the statements from Inserts. It does not use the binary.
func (s *Site) Restore(t T, migrations, inserts []string) {
	t.Helper()
	const versions = "CREATE TABLE schema_migrations (version integer PRIMARY KEY, name text NOT NULL, applied_at " +
		"bigint NOT NULL)"
	db := s.connect(t)
	defer db.Close()
	for _, statement := range slices.Concat([]string{versions}, migrations, inserts) {
		_, err := db.ExecContext(context.Background(), statement)
		must.Succeed(t, err)
	}
}
