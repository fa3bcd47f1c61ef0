package database_test

import (
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestAPasswordThatBreaksTheDatabaseURLIsNamedAndNotQuoted(t *testing.T) {
	site := harness.EmptySQLite(t)
	for _, password := range []string{"a@w0rd", "1/w0rd", "a/w0rd", "a@b/w0rd", "100%w0rd"} {
		// The host is a folder without a socket, so nothing is reached even if the URL is parsed wrongly.
		location := "postgres://me:" + password + "@127.0.0.1:1/latchkey?host=" + site.WorkDir()
		result := site.Exec(t, harness.Command{Args: []string{"migrate"}, Env: harness.Env{"DATABASE_URL": location}})
		expect.Omits(t, result.WantFailure(t, "DATABASE_URL", "percent-encode").Stderr, "w0rd")
	}
}
