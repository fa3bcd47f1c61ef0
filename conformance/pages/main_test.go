// Package pages_test tests the forms, the account page and the console over plain HTTP. The tests in
// conformance/browser run them in Chromium.
package pages_test

import (
	"os"
	"testing"

	"github.com/latchkey/latchkey/conformance/harness"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }

type object = map[string]any
