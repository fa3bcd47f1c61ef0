//go:build !unix

package testdb

import "testing"

// PgBouncer skips the test: only on Unix is a pooler started.
func PgBouncer(t testing.TB, _ Database, _ ...string) string {
	t.Helper()
	Skip(t, "PgBouncer is started only on Unix")
	return ""
}
