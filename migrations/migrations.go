// Package migrations embeds the schema for Postgres and SQLite.
//
// Never edit a released file. Add a new file instead, with the same number and name in both folders. Times are stored
// as microseconds since the Unix epoch, and lists as words joined by spaces, so that the same queries work on both
// databases.
//
// A new file starts with the line "-- works-with: N". N is the oldest schema version whose binaries still work after
// the file has been applied.
package migrations

import (
	"embed"
	"fmt"
	"io/fs"
	"regexp"
	"strconv"
	"strings"
)

//go:embed postgres/*.sql sqlite/*.sql
var files embed.FS

var declaration = regexp.MustCompile(`\A-- works-with: (\d{1,4})\r?\n`)

type Engine string

const (
	Postgres Engine = "postgres"
	SQLite   Engine = "sqlite"
)

type Migration struct {
	Version int
	Name    string
	SQL     string
	// WorksWith is the N of the file's "-- works-with: N" line, or 0 if the file has no such line.
	WorksWith int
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
		if match := declaration.FindSubmatch(text); match != nil {
			all[i].WorksWith, _ = strconv.Atoi(string(match[1])) // The pattern matches only digits.
		}
	}
	return all, nil
}
