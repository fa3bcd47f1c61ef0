package sqlite

import (
	"context"
	"database/sql"
	"errors"
)

// cacheBytes is SQLite's default cache size. A transaction writes to the WAL before its commit once it exceeds this.
const cacheBytes = 2000 << 10

// CheckDisk tests whether the WAL has room for size more bytes, and whether a commit reaches the disk. It changes no
// data. The large write is rolled back, so that the room that it found is left for later transactions.
func CheckDisk(ctx context.Context, db *sql.DB, size int) error {
	tx, err := db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	_, err = tx.ExecContext(ctx, "CREATE TABLE disk_check AS SELECT zeroblob($1)", cacheBytes+size)
	if err := errors.Join(err, tx.Rollback()); err != nil {
		return err
	}
	// Latchkey does not use user_version. Setting it writes one page, even though the value stays the same.
	_, err = db.ExecContext(ctx, "PRAGMA user_version = 0")
	return err
}
