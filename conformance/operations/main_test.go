// Package operations_test tests start-up, shutdown, overload, health, metrics, the container's files
// and the README's commands.
package operations_test

import (
	"os"
	"testing"

	"github.com/latchkey/latchkey/conformance/harness"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }

type object = map[string]any
