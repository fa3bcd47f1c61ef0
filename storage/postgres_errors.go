package storage

import (
	"context"
	"crypto/x509"
	"errors"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
)

// SQLSTATE codes.
const (
	divisionByZero     = "22012"
	untranslatable     = "22P05"
	deadlockDetected   = "40P01"
	notPermitted       = "42501"
	duplicateTable     = "42P07"
	tooManyConnections = "53300"
	lockNotAvailable   = "55P03"
	idleSessionTimeout = "57P05"
)

var errReadOnly = errors.New("it is a standby, or read-only")

func hasCode(err error, code string) bool {
	answer, ok := errors.AsType[*pgconn.PgError](err)
	return ok && answer.Code == code
}

// dialError is why one place gave no connection.
type dialError struct {
	place string
	err   error
}

func (e *dialError) Unwrap() error { return e.err }

func (e *dialError) Error() string {
	cause := firstCause(e.err)
	text := cause.Error()
	switch {
	case errors.As(cause, new(x509.UnknownAuthorityError)):
		text = "its certificate is from an unknown authority: set sslrootcert to the file of the CA that signed it"
	case errors.As(cause, new(x509.HostnameError)):
		text += ": use a name that its certificate has, or sslmode=verify-ca"
	case errors.Is(cause, context.DeadlineExceeded):
		text = "it does not answer"
	}
	return "cannot use Postgres at " + e.place + ": " + text
}

// dialErrors is why several places gave none.
type dialErrors []error

func (e dialErrors) Unwrap() []error { return e }

func (e dialErrors) Error() string {
	texts := make([]string, len(e))
	for i, err := range e {
		texts[i] = err.Error()
	}
	return strings.Join(texts, "; ")
}

// firstCause cuts pgx's list of every TLS mode tried down to one line.
func firstCause(err error) error {
	var joined interface{ Unwrap() []error }
	if errors.As(err, &joined) {
		causes := joined.Unwrap()
		for _, cause := range causes {
			if isServerAnswer(cause) {
				return cause
			}
		}
		return causes[0]
	}
	return err
}
