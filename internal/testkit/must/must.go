// Package must stops a test at an error that it did not expect.
package must

import "github.com/latchkey/latchkey/internal/platform/refusal"

// T is the part of a test that this needs. Both *testing.T and *rapid.T have it.
type T interface {
	Helper()
	Fatalf(format string, args ...any)
}

// Succeed stops the test if err is not nil.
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

// Value returns a call's result, and panics at its error. It is for fixtures, where no test is at hand.
func Value[V any](value V, err error) V {
	if err != nil {
		panic(err)
	}
	return value
}
