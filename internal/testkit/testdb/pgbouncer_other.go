//go:build !unix

package testdb

import "testing"

// PgBouncer skips the test, because the tests start PgBouncer only on Unix.
func PgBouncer(t testing.TB, _ Database, _ ...string) string {
	t.Helper()
	Skip(t, "PgBouncer is started only on Unix")
	return ""
}
