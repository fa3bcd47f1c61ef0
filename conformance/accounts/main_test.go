// Package accounts_test tests registration, logins, second factors, passkeys, self-service and rate
// limits.
package accounts_test

import (
	"os"
	"testing"

	"github.com/latchkey/latchkey/conformance/harness"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }

type (
	object  = map[string]any
	headers = map[string]string
)
