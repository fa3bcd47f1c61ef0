package storage

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"
)

var (
	// ErrNotFound says that no row matched.
	ErrNotFound = errors.New("no such row")
	// ErrDuplicate says that a unique constraint refused the row.
	ErrDuplicate = errors.New("duplicate row")
	// ErrOrphan says that a row refers to one that another transaction has just
	// deleted. SQLite, with its one writer, never gets that far.
	ErrOrphan = errors.New("the row referred to has gone")
	// ErrUnavailable says that the database could not answer; a retry may work.
	ErrUnavailable = errors.New("database unavailable")

	// errContended is ErrUnavailable because of another transaction's lock.
	errContended = fmt.Errorf("%w", ErrUnavailable)
)

// translate sorts a driver's error into the kinds above. It drops messages
// that can quote a statement's values, since errors end up in logs.
func translate(err error) error {
	if err == nil {
		return nil
	}
	if errors.Is(err, sql.ErrNoRows) {
		return ErrNotFound
	}
	if _, ok := errors.AsType[*dialError](err); ok {
		return fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	if answer, ok := errors.AsType[*pgconn.PgError](err); ok {
		return translatePostgres(answer)
	}
	if answer, ok := errors.AsType[*sqlite.Error](err); ok {
		return translateSQLite(answer)
	}
	if isBrokenLink(err) {
		return fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	return fmt.Errorf("database: %w", err)
}

func translatePostgres(answer *pgconn.PgError) error {
	if answer.Code == "23505" {
		return fmt.Errorf("%w: %s", ErrDuplicate, answer.ConstraintName)
	}
	if answer.Code == "23503" {
		return fmt.Errorf("%w: %s", ErrOrphan, answer.ConstraintName)
	}
	switch answer.Code {
	case lockNotAvailable, deadlockDetected:
		return fmt.Errorf("%w: %s (SQLSTATE %s)", errContended, answer.Message, answer.Code)
	case untranslatable:
		return errors.New("database: its encoding is not UTF8, and lacks a character of this request")
	case notPermitted: // which names an object, and no value
		return fmt.Errorf("database: %s (SQLSTATE %s)", answer.Message, answer.Code)
	}
	// Connection, read-only standby, time-outs, rollback, resources, lock, shutdown, I/O.
	for _, class := range []string{"08", "25006", "25P03", "25P04", "40", "53", "55", "57", "58"} {
		if strings.HasPrefix(answer.Code, class) {
			return fmt.Errorf("%w: %s (SQLSTATE %s)", ErrUnavailable, answer.Message, answer.Code)
		}
	}
	return fmt.Errorf("database: SQLSTATE %s in %s %s", answer.Code, answer.Routine, answer.ConstraintName)
}

func translateSQLite(answer *sqlite.Error) error {
	code := answer.Code()
	if code == sqlite3.SQLITE_CONSTRAINT_UNIQUE || code == sqlite3.SQLITE_CONSTRAINT_PRIMARYKEY {
		return ErrDuplicate
	}
	switch code & 0xff {
	case sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_INTERRUPT, sqlite3.SQLITE_IOERR,
		sqlite3.SQLITE_FULL, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY:
		return fmt.Errorf("%w: %w", ErrUnavailable, answer)
	}
	return fmt.Errorf("database: SQLite error %d: %s", code, sqlite.ErrorCodeString[code&0xff])
}

func isBrokenLink(err error) bool {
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

func isServerAnswer(err error) bool {
	_, ok := errors.AsType[*pgconn.PgError](err)
	return ok
}

func isBusy(err error) bool {
	answer, ok := errors.AsType[*sqlite.Error](err)
	return ok && answer.Code()&0xff == sqlite3.SQLITE_BUSY
}
