// Package sdk_test tests the JavaScript package in Node, and checks that its verifier and Go's give the same answers.
package sdk_test

import (
	"os"
	"testing"

	"github.com/latchkey/latchkey/conformance/harness"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }

type object = map[string]any
