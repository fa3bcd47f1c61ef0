package dberr_test

import (
	"errors"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/latchkey/latchkey/storage/dberr"
)

// A test cannot give Postgres a quota or a failing disk, so this one starts from the errors that Postgres sends.
func TestPostgresDiskErrorsAreRecognised(t *testing.T) {
	for name, test := range map[string]struct {
		sent pgconn.PgError
		disk bool
	}{
		"a quota":             {pgconn.PgError{Code: "XX000", Routine: "mdextend"}, true},
		"a read-only disk":    {pgconn.PgError{Code: "42501", Routine: "mdwritev"}, true},
		"an I/O error":        {pgconn.PgError{Code: "58030", Routine: "mdread"}, true},
		"a missing privilege": {pgconn.PgError{Code: "42501", Routine: "aclcheck_error"}, false},
		"no memory":           {pgconn.PgError{Code: "53200", Routine: "palloc"}, false},
		"a lock":              {pgconn.PgError{Code: "55P03", Routine: "ProcessInterrupts"}, false},
	} {
		err := dberr.Translate(&test.sent)
		if disk := errors.As(err, new(*dberr.DiskError)) && errors.Is(err, dberr.ErrUnavailable); disk != test.disk {
			t.Errorf("%s: disk error = %t, want %t", name, disk, test.disk)
		}
	}
}
