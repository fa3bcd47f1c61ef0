package testdb

import (
	"errors"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/latchkey/latchkey/internal/testkit/must"
)

// Template provides copies of a database that is slow to fill.
type Template struct {
	// Fill is called once for each kind of database. It must leave no connection open.
	Fill func(Database) error

	sqlite, postgres original
}

// original is the filled database that a Template copies. It lasts until Main ends.
type original struct {
	once sync.Once
	err  error
	name string // of a directory, or of a database in Postgres
}

// SQLite returns a copy of the filled data directory.
func (p *Template) SQLite(t testing.TB) Database {
	t.Helper()
	o := &p.sqlite
	o.once.Do(func() {
		if o.name, o.err = os.MkdirTemp("", "latchkey-template-"); o.err == nil {
			atExit(func() error { return os.RemoveAll(o.name) })
			o.err = p.Fill(Database{Name: "sqlite", Dir: o.name})
		}
	})
	must.Succeed(t, o.err)
	db := SQLite(t)
	files, err := os.ReadDir(o.name)
	must.Succeed(t, err)
	for _, file := range files { // os.CopyFS would open the files to everyone.
		content, err := os.ReadFile(filepath.Join(o.name, file.Name()))
		must.Succeed(t, errors.Join(err, os.WriteFile(filepath.Join(db.Dir, file.Name()), content, 0o600)))
	}
	return db
}

// Postgres returns a copy of the filled database, and drops it when the test ends.
func (p *Template) Postgres(t testing.TB) Database {
	t.Helper()
	needPostgres(t)
	o := &p.postgres
	o.once.Do(func() {
		var url string
		if o.name, url, o.err = shared.create(emptyIn("UTF8")); o.err == nil {
			atExit(func() error { return shared.drop(o.name) })
			o.err = p.Fill(Database{Name: "postgres", URL: url, Dir: t.TempDir()})
		}
	})
	must.Succeed(t, o.err)
	return newPostgres(t, "TEMPLATE "+o.name)
}

// leftovers holds the clean-up functions of resources that outlive a single test. Main runs them.
var leftovers struct {
	sync.Mutex
	removals []func() error
}

func atExit(remove func() error) {
	leftovers.Lock()
	defer leftovers.Unlock()
	leftovers.removals = append(leftovers.removals, remove)
}

func removeLeftovers() (err error) {
	leftovers.Lock()
	defer leftovers.Unlock()
	for _, remove := range leftovers.removals {
		err = errors.Join(err, remove())
	}
	return err
}
