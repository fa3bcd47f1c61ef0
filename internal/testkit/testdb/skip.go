package testdb

import (
	"errors"
	"fmt"
	"os"
	"testing"
)

// Skip skips a test that this machine cannot run. Under CI=true it fails the test
// instead, since CI is meant to have everything installed.
//
// The reason is appended to the file named by TEST_SKIP_LOG, from which
// `make test` prints its closing summary.
func Skip(t testing.TB, reason string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("no test may be skipped under CI=true: %s", reason)
	}
	if path := os.Getenv("TEST_SKIP_LOG"); path != "" {
		if err := appendLine(path, reason); err != nil {
			t.Fatalf("recording a skipped test: %v", err)
		}
	}
	t.Skip(reason) //nolint:forbidigo // Other packages skip through here.
}

func skipIfShort(t testing.TB) {
	t.Helper()
	if testing.Short() {
		t.Skip("-short leaves Postgres out") //nolint:forbidigo // The user asked for this skip.
	}
}

func appendLine(path, line string) error {
	file, err := os.OpenFile(path, os.O_APPEND|os.O_CREATE|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintln(file, line)
	return errors.Join(err, file.Close())
}
