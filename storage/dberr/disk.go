package dberr

import (
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"
)

const (
	diskFull = "53100"
	ioError  = "58030"

	causeFull     = "the database's disk is full"
	causeReadOnly = "the database's file or file system is read-only"
	// Neither database has an error code that tells these causes apart.
	causeIO = "the database's disk has an I/O error, or is full, over its quota or read-only"
)

// DiskError is an ErrUnavailable that was caused by the disk under the database.
type DiskError struct {
	// Cause is one of a few fixed phrases, so it is safe to show to anyone.
	Cause string
	// detail is the database's own message, which can name a file.
	detail string
}

func (e *DiskError) Error() string { return e.Cause + ": " + e.detail }

func (e *DiskError) Unwrap() error { return ErrUnavailable }

// sqliteDiskError returns a *DiskError, or nil if the disk is not the cause.
func sqliteDiskError(err *sqlite.Error) error {
	switch err.Code() & 0xff {
	case sqlite3.SQLITE_FULL:
		return &DiskError{causeFull, err.Error()}
	case sqlite3.SQLITE_READONLY:
		return &DiskError{causeReadOnly, err.Error()}
	case sqlite3.SQLITE_IOERR:
		return &DiskError{causeIO, err.Error()}
	}
	return nil
}

// postgresDiskError returns a *DiskError, or nil if the disk is not the cause.
func postgresDiskError(err *pgconn.PgError) error {
	detail := fmt.Sprintf("%s (SQLSTATE %s)", err.Message, err.Code)
	if err.Code == diskFull {
		return &DiskError{causeFull, detail}
	}
	// Postgres reports a quota as an internal error, and a read-only file system as a missing privilege. Only the name
	// of the routine shows that it was writing to a table's file.
	writing := err.Routine == "mdextend" || err.Routine == "mdzeroextend" || strings.HasPrefix(err.Routine, "mdwrite")
	if err.Code == ioError || writing {
		return &DiskError{causeIO, detail}
	}
	return nil
}
