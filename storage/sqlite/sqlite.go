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

// OpenSQLite opens the database file at path, creating it if needed, with at
// most maxConns reading connections.
func Open(ctx context.Context, path string, maxConns int) (readers, writers *bun.DB, err error) {
	if path, err = filepath.Abs(path); err != nil {
		return nil, nil, fmt.Errorf("locate the database: %w", err)
	}
	if err := createPrivate(path); err != nil {
		return nil, nil, err
	}
	// An immediate transaction takes the write lock at once. A deferred one
	// that reads first fails when another writer gets in between.
	writers, err = openPool(path, 1, "_txlock=immediate&_pragma=foreign_keys(1)&_pragma=synchronous(FULL)")
	if err != nil {
		return nil, nil, err
	}
	if err := enableWAL(ctx, writers); err != nil {
		_ = writers.Close()
		return nil, nil, fmt.Errorf("cannot open %s: %w", path, err)
	}
	readers, err = openPool(path, maxConns, "_pragma=query_only(1)")
	if err != nil {
		_ = writers.Close()
		return nil, nil, err
	}
	return readers, writers, nil
}

// createPrivate makes the file first, since SQLite would make it world-readable.
// An existing file is not opened: closing it would drop this process's locks.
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

// enableWAL retries by itself: the switch ignores busy_timeout when several
// processes open a new file together.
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
