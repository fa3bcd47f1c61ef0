// Package mail_test tests the delivery of mail, to an SMTP server of the tests' own and to Exim.
package mail_test

import (
	"os"
	"testing"

	"github.com/latchkey/latchkey/conformance/harness"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }

type headers = map[string]string
