package dberr

import (
	"errors"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
)

// SQLSTATE codes.
const (
	DivisionByZero          = "22012"
	untranslatableCharacter = "22P05"
	foreignKeyViolation     = "23503"
	uniqueViolation         = "23505"
	deadlockDetected        = "40P01"
	insufficientPrivilege   = "42501"
	DuplicateTable          = "42P07"
	tooManyConnections      = "53300"
	lockNotAvailable        = "55P03"
	IdleSessionTimeout      = "57P05"
)

// HasCode reports whether an untranslated error is from Postgres and has the given SQLSTATE.
func HasCode(err error, code string) bool {
	pgErr, ok := errors.AsType[*pgconn.PgError](err)
	return ok && pgErr.Code == code
}

func translatePostgres(pgErr *pgconn.PgError) error {
	switch pgErr.Code {
	case uniqueViolation:
		return fmt.Errorf("%w: %s", ErrDuplicate, pgErr.ConstraintName)
	case foreignKeyViolation:
		return fmt.Errorf("%w: %s", ErrForeignKey, pgErr.ConstraintName)
	case lockNotAvailable, deadlockDetected:
		return fmt.Errorf("%w: %s (SQLSTATE %s)", errLockConflict, pgErr.Message, pgErr.Code)
	case untranslatableCharacter:
		return errors.New("database: its encoding is not UTF8, and lacks a character of this request")
	case insufficientPrivilege: // The message names an object and quotes no value.
		return fmt.Errorf("database: %s (SQLSTATE %s)", pgErr.Message, pgErr.Code)
	}
	// The classes are, in order: connection failure, read-only standby, two timeouts, rollback, lack of resources,
	// lock or object state, shutdown or cancellation, and I/O error.
	for _, class := range []string{"08", "25006", "25P03", "25P04", "40", "53", "55", "57", "58"} {
		if strings.HasPrefix(pgErr.Code, class) {
			return fmt.Errorf("%w: %s (SQLSTATE %s)", ErrUnavailable, pgErr.Message, pgErr.Code)
		}
	}
	return fmt.Errorf("database: SQLSTATE %s in %s %s", pgErr.Code, pgErr.Routine, pgErr.ConstraintName)
}

// IsPostgresAlive reports whether an untranslated error shows that Postgres can probably still serve the pool. Either
// Postgres has no free connection, or it rejected only this statement, for example because a table is locked.
func IsPostgresAlive(err error) bool {
	pgErr, ok := errors.AsType[*pgconn.PgError](err)
	return ok && (pgErr.Code == tooManyConnections ||
		pgErr.SeverityUnlocalized == "ERROR" && pgErr.Code != DivisionByZero && !strings.HasPrefix(pgErr.Code, "08"))
}
