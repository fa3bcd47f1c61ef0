// Package sessions_test tests how a session is refreshed, and how it ends: expiry, revocation and
// every kind of logout.
package sessions_test

import (
	"os"
	"testing"

	"github.com/latchkey/latchkey/conformance/harness"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }

type object = map[string]any
