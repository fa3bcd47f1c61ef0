// Package must stops a test on an unexpected error.
package must

import "github.com/latchkey/latchkey/internal/platform/refusal"

// T is the subset of testing.TB that this package needs. Both *testing.T and *rapid.T implement it.
type T interface {
	Helper()
	Fatalf(format string, args ...any)
}

func Succeed(t T, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

// BeRefused stops the test unless err is a refusal with the code.
func BeRefused(t T, err error, code refusal.Code) {
	t.Helper()
	if !refusal.Is(err, code) {
		t.Fatalf("error = %v, want the refusal %s", err, code)
	}
}

// Value returns value, or panics if err is not nil. It is for fixtures that have no access to a test.
func Value[V any](value V, err error) V {
	if err != nil {
		panic(err)
	}
	return value
}
