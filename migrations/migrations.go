// Package migrations embeds the schema for Postgres and SQLite.
//
// A released file is never edited: a change is a new file, with the same
// number and name in both folders. Times are microseconds since the Unix
// epoch and lists are words joined by spaces, so that one set of queries
// serves both databases.
package migrations

import (
	"embed"
	"fmt"
	"io/fs"
	"strconv"
	"strings"
)

//go:embed postgres/*.sql sqlite/*.sql
var files embed.FS

// Engine names a kind of database.
type Engine string

// The supported databases.
const (
	Postgres Engine = "postgres"
	SQLite   Engine = "sqlite"
)

// Migration is one step of the schema.
type Migration struct {
	Version int
	Name    string
	SQL     string
}

// For returns an engine's migrations, numbered from 1 without a gap.
func For(engine Engine) ([]Migration, error) {
	entries, err := fs.ReadDir(files, string(engine))
	if err != nil {
		return nil, fmt.Errorf("list migrations: %w", err)
	}
	all := make([]Migration, len(entries))
	for i, entry := range entries {
		number, name, _ := strings.Cut(strings.TrimSuffix(entry.Name(), ".sql"), "_")
		if version, err := strconv.Atoi(number); err != nil || version != i+1 {
			return nil, fmt.Errorf("migration %s should have the number %04d", entry.Name(), i+1)
		}
		text, err := files.ReadFile(string(engine) + "/" + entry.Name())
		if err != nil {
			return nil, fmt.Errorf("read migration: %w", err)
		}
		all[i] = Migration{Version: i + 1, Name: name, SQL: string(text)}
	}
	return all, nil
}
