package dberr

import (
	"context"
	"crypto/x509"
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
	InsufficientPrivilege   = "42501"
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
	if err := postgresDiskError(pgErr); err != nil {
		return err
	}
	switch pgErr.Code {
	case uniqueViolation:
		return fmt.Errorf("%w: %s", ErrDuplicate, pgErr.ConstraintName)
	case foreignKeyViolation:
		return fmt.Errorf("%w: %s", ErrForeignKey, pgErr.ConstraintName)
	case lockNotAvailable, deadlockDetected:
		return fmt.Errorf("%w: %s (SQLSTATE %s)", errLockConflict, pgErr.Message, pgErr.Code)
	case untranslatableCharacter:
		return errors.New("database: its encoding is not UTF8, and lacks a character of this request")
	case InsufficientPrivilege: // The message names an object and quotes no value.
		return fmt.Errorf("database: %s (SQLSTATE %s)", pgErr.Message, pgErr.Code)
	}
	// 08 is a connection failure, 25006 a read-only standby, 25P03 and 25P04 are timeouts, 40 is a rollback, 53 a lack
	// of resources, 55 a lock or object state, 57 a shutdown or cancellation, and 58 an I/O error.
	for _, class := range []string{"08", "25006", "25P03", "25P04", "40", "53", "55", "57", "58"} {
		if strings.HasPrefix(pgErr.Code, class) {
			return fmt.Errorf("%w: %s (SQLSTATE %s)", ErrUnavailable, pgErr.Message, pgErr.Code)
		}
	}
	return fmt.Errorf("database: SQLSTATE %s in %s %s", pgErr.Code, pgErr.Routine, pgErr.ConstraintName)
}

// IsPostgresAlive reports whether an untranslated error shows that Postgres can probably still serve the pool. Either
// Postgres has no free connection, or it rejected only this statement, for example because a table is locked. A
// division by zero does not count, because our queries raise that error on purpose to report a read-only database.
func IsPostgresAlive(err error) bool {
	pgErr, ok := errors.AsType[*pgconn.PgError](err)
	return ok && (pgErr.Code == tooManyConnections ||
		pgErr.SeverityUnlocalized == "ERROR" && pgErr.Code != DivisionByZero && !strings.HasPrefix(pgErr.Code, "08"))
}

// DialError says why a connection to one Postgres host or IP address failed.
type DialError struct {
	Target string
	Err    error
}

func (e *DialError) Unwrap() error { return e.Err }

func (e *DialError) Error() string {
	cause := firstCause(e.Err)
	text := cause.Error()
	switch {
	case errors.As(cause, new(x509.UnknownAuthorityError)):
		text = "its certificate is from an unknown authority: set sslrootcert to the file of the CA that signed it"
	case errors.As(cause, new(x509.HostnameError)):
		text += ": use a name that its certificate has, or sslmode=verify-ca"
	case errors.Is(cause, context.DeadlineExceeded):
		text = "it does not answer"
	}
	return "cannot use Postgres at " + e.Target + ": " + text
}

// DialErrors holds one error for each host or IP address that was tried.
type DialErrors []error

func (e DialErrors) Unwrap() []error { return e }

func (e DialErrors) Error() string {
	texts := make([]string, len(e))
	for i, err := range e {
		texts[i] = err.Error()
	}
	return strings.Join(texts, "; ")
}

// firstCause picks one error from pgx's list, which has an entry for each TLS mode that pgx tried. An error from the
// server itself is preferred.
func firstCause(err error) error {
	var joined interface{ Unwrap() []error }
	if errors.As(err, &joined) {
		causes := joined.Unwrap()
		for _, cause := range causes {
			if _, fromServer := errors.AsType[*pgconn.PgError](cause); fromServer {
				return cause
			}
		}
		return causes[0]
	}
	return err
}
