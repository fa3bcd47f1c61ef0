package dberr

import (
	"context"
	"crypto/x509"
	"errors"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
)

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
