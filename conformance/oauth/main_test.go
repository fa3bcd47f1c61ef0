// Package oauth_test tests the OAuth and OpenID Connect endpoints and grants, with raw requests and with standard
// client libraries.
package oauth_test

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
