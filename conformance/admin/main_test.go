// Package admin_test tests the admin API, the audit log, and the commands that manage users and
// clients.
package admin_test

import (
	"os"
	"testing"

	"github.com/latchkey/latchkey/conformance/harness"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }

type object = map[string]any
