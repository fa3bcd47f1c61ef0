// Package database_test tests Postgres as it is deployed, crashes and failovers, and upgrades of the
// schema.
package database_test

import (
	"os"
	"testing"

	"github.com/latchkey/latchkey/conformance/harness"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }
