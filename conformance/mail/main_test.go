// Package mail_test tests mail delivery, to a stub SMTP server and to Exim.
package mail_test

import (
	"os"
	"testing"

	"github.com/latchkey/latchkey/conformance/harness"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }

type headers = map[string]string
