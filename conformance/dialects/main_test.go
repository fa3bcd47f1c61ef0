// Package dialects_test tests the dialects of the first-party API, their settings, and the cookie
// mode.
package dialects_test

import (
	"os"
	"testing"

	"github.com/latchkey/latchkey/conformance/harness"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }

type object = map[string]any
