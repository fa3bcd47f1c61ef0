// Package dberr sorts the errors of the Postgres and SQLite drivers into the few classes that callers act on.
package dberr

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"
)

// QueryTimeout is how long a statement or an ordinary transaction may take before the database counts as unavailable.
const QueryTimeout = 5 * time.Second

// Package storage exports the first four errors to the rest of the program, and documents them.
var (
	ErrNotFound    = errors.New("no such row")
	ErrDuplicate   = errors.New("duplicate row")
	ErrForeignKey  = errors.New("the row referred to has gone")
	ErrUnavailable = errors.New("database unavailable")

	// errLockConflict is an ErrUnavailable that was caused by another transaction's lock.
	errLockConflict = fmt.Errorf("%w", ErrUnavailable)
)

// Translate sorts a driver's error into the classes above. It drops any message that can quote a statement's values,
// because errors end up in logs.
func Translate(err error) error {
	if err == nil {
		return nil
	}
	if errors.Is(err, sql.ErrNoRows) {
		return ErrNotFound
	}
	if _, ok := errors.AsType[*DialError](err); ok {
		return fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	if cause, ok := errors.AsType[*pgconn.PgError](err); ok {
		return translatePostgres(cause)
	}
	if cause, ok := errors.AsType[*sqlite.Error](err); ok {
		return translateSQLite(cause)
	}
	if isConnectionError(err) {
		return fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	return fmt.Errorf("database: %w", err)
}

func isConnectionError(err error) bool {
	if _, ok := errors.AsType[net.Error](err); ok || pgconn.SafeToRetry(err) {
		return true
	}
	for _, cause := range []error{
		context.Canceled, context.DeadlineExceeded, driver.ErrBadConn, sql.ErrConnDone, sql.ErrTxDone,
		pgconn.ErrConnClosed, io.EOF, io.ErrUnexpectedEOF,
	} {
		if errors.Is(err, cause) {
			return true
		}
	}
	return false
}

// IsLockConflict reports whether an error, translated or not, was caused by another transaction's lock.
func IsLockConflict(err error) bool {
	return errors.Is(err, errLockConflict) || HasCode(err, lockNotAvailable) || HasCode(err, deadlockDetected) ||
		IsSQLiteBusy(err)
}

func translateSQLite(sqliteErr *sqlite.Error) error {
	if err := sqliteDiskError(sqliteErr); err != nil {
		return err
	}
	code := sqliteErr.Code()
	if code == sqlite3.SQLITE_CONSTRAINT_UNIQUE || code == sqlite3.SQLITE_CONSTRAINT_PRIMARYKEY {
		return ErrDuplicate
	}
	switch code & 0xff {
	case sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_INTERRUPT, sqlite3.SQLITE_CANTOPEN:
		return fmt.Errorf("%w: %w", ErrUnavailable, sqliteErr)
	}
	return fmt.Errorf("database: SQLite error %d: %s", code, sqlite.ErrorCodeString[code&0xff])
}

func IsSQLiteBusy(err error) bool {
	sqliteErr, ok := errors.AsType[*sqlite.Error](err)
	return ok && sqliteErr.Code()&0xff == sqlite3.SQLITE_BUSY
}
