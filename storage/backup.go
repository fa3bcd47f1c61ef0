package storage

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/latchkey/latchkey/migrations"
)

// Backup writes a consistent copy of a SQLite database to a new file, while
// other processes go on writing. The file appears whole or not at all.
func (db *DB) Backup(ctx context.Context, path string) error {
	if db.engine != migrations.SQLite {
		return errors.New("backup is for SQLite: back up Postgres with pg_dump, or with its continuous archiving")
	}
	if _, err := os.Lstat(path); err == nil {
		return fmt.Errorf("%s exists: name a new file", path)
	}
	draft, err := os.CreateTemp(filepath.Dir(path), ".latchkey-backup-*") // mode 0600
	if err != nil {
		return err
	}
	defer func() { _, _ = draft.Close(), os.Remove(draft.Name()) }()
	// Absolute, since SQLite would read a name that starts with "file:" as a URI.
	target, err := filepath.Abs(draft.Name())
	if err != nil {
		return err
	}
	if _, err := db.writers.DB.ExecContext(ctx, "VACUUM INTO $1", target); err != nil {
		return translate(err)
	}
	if err := errors.Join(draft.Sync(), draft.Close()); err != nil {
		return err
	}
	if err := os.Rename(draft.Name(), path); err != nil {
		return err
	}
	// The name has to survive a power cut too. Not every system can sync a directory.
	if dir, err := os.Open(filepath.Dir(path)); err == nil {
		_, _ = dir.Sync(), dir.Close()
	}
	return nil
}
