// Package sqlite opens and backs up a SQLite database file.
package sqlite

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/uptrace/bun"
	"github.com/uptrace/bun/dialect/sqlitedialect"
	_ "modernc.org/sqlite" // registers the driver

	"github.com/latchkey/latchkey/storage/dberr"
)

// Open opens the database file, and creates it if necessary. It returns a read-only pool of at most maxConns
// connections, and a pool with the single connection that writes.
func Open(ctx context.Context, path string, maxConns int) (readers, writers *bun.DB, err error) {
	if path, err = filepath.Abs(path); err != nil {
		return nil, nil, fmt.Errorf("locate the database: %w", err)
	}
	if err := createPrivate(path); err != nil {
		return nil, nil, err
	}
	// An immediate transaction takes the write lock when it begins. A deferred transaction that reads first would fail
	// if another process wrote before its own first write.
	writers, err = openPool(path, 1, "_txlock=immediate&_pragma=foreign_keys(1)&_pragma=synchronous(FULL)")
	if err != nil {
		return nil, nil, err
	}
	if err := enableWAL(ctx, writers); err != nil {
		_ = writers.Close()
		if fault, ok := errors.AsType[*dberr.DiskError](dberr.Translate(err)); ok {
			err = fault
		}
		return nil, nil, fmt.Errorf("cannot open %s: %w", path, err)
	}
	readers, err = openPool(path, maxConns, "_pragma=query_only(1)")
	if err != nil {
		_ = writers.Close()
		return nil, nil, err
	}
	return readers, writers, nil
}

// OpenMemory returns an empty database that exists only in memory. The pool has one connection, because each further
// connection would have a database of its own.
func OpenMemory() (*bun.DB, error) {
	pool, err := sql.Open("sqlite", ":memory:?_pragma=foreign_keys(1)")
	if err != nil {
		return nil, err
	}
	pool.SetMaxOpenConns(1)
	return bun.NewDB(pool, sqlitedialect.New(), bun.WithDiscardUnknownColumns()), nil
}

// createPrivate creates the file with mode 0600, because SQLite would make it world-readable. It does not open an
// existing file, because closing that file would release this process's POSIX locks on it.
func createPrivate(path string) error {
	file, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o600) //nolint:gosec // the operator's own path
	if errors.Is(err, os.ErrExist) {
		return nil
	}
	if err != nil {
		return fmt.Errorf("cannot create the database: %w", err)
	}
	return file.Close()
}

func openPool(path string, size int, options string) (*bun.DB, error) {
	location := url.URL{
		Scheme:   "file",
		Path:     "/" + strings.TrimPrefix(filepath.ToSlash(path), "/"),
		RawQuery: fmt.Sprintf("_pragma=busy_timeout(%d)&%s", dberr.QueryTimeout.Milliseconds(), options),
	}
	pool, err := sql.Open("sqlite", location.String())
	if err != nil {
		return nil, fmt.Errorf("cannot open %s: %w", path, err)
	}
	pool.SetMaxOpenConns(size)
	pool.SetMaxIdleConns(size)
	return bun.NewDB(pool, sqlitedialect.New(), bun.WithDiscardUnknownColumns()), nil
}

// enableWAL has its own retry loop, because the switch to WAL ignores busy_timeout when several processes open a new
// file at the same time.
func enableWAL(ctx context.Context, db *bun.DB) error {
	deadline := time.Now().Add(dberr.QueryTimeout)
	for {
		_, err := db.ExecContext(ctx, "PRAGMA journal_mode=WAL")
		if !dberr.IsSQLiteBusy(err) || time.Now().After(deadline) {
			return err
		}
		time.Sleep(20 * time.Millisecond)
	}
}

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
