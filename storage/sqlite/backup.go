package sqlite

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/latchkey/latchkey/storage/dberr"
)

// Backup writes a consistent copy of the database to a new file, while other processes keep writing. The file appears
// under its name only when it is complete.
func Backup(ctx context.Context, db *sql.DB, path string) error {
	if _, err := os.Lstat(path); err == nil {
		return fmt.Errorf("%s exists: name a new file", path)
	}
	temp, err := os.CreateTemp(filepath.Dir(path), ".latchkey-backup-*") // mode 0600
	if err != nil {
		return err
	}
	defer func() { _, _ = temp.Close(), os.Remove(temp.Name()) }()
	// The path must be absolute, because SQLite would read a name that starts with "file:" as a URI.
	target, err := filepath.Abs(temp.Name())
	if err != nil {
		return err
	}
	if _, err := db.ExecContext(ctx, "VACUUM INTO $1", target); err != nil {
		return dberr.Translate(err)
	}
	if err := errors.Join(temp.Sync(), temp.Close()); err != nil {
		return err
	}
	if err := os.Rename(temp.Name(), path); err != nil {
		return err
	}
	// Sync the directory, so that the new name survives a power failure. Some systems cannot, so errors are ignored.
	if dir, err := os.Open(filepath.Dir(path)); err == nil {
		_, _ = dir.Sync(), dir.Close()
	}
	return nil
}
