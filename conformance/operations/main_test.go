// Package operations_test tests start-up, shutdown, overload, health checks, metrics, the container files, and the
// commands in the README and the tutorial.
package operations_test

import (
	"os"
	"testing"

	"github.com/latchkey/latchkey/conformance/harness"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }

type object = map[string]any
