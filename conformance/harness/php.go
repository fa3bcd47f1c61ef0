package harness

import (
	"os/exec"
	"regexp"
	"testing"

	"github.com/latchkey/latchkey/internal/testkit/testdb"
)

// StartPHP starts PHP's built-in server with a script that handles every request, and returns the server's URL.
func StartPHP(t testing.TB, script string) string {
	t.Helper()
	if _, err := exec.LookPath("php"); err != nil {
		testdb.Skip(t, "php is not installed")
	}
	cmd := exec.CommandContext(t.Context(), "php", "-n", "-S", "127.0.0.1:0", TempFile(t, script))
	cmd.Dir, cmd.Env = t.TempDir(), []string{}
	logged := launchUntil(t, cmd, ") started")
	url := regexp.MustCompile(`http://127\.0\.0\.1:\d+`).FindString(logged)
	if url == "" {
		t.Fatalf("php did not start:\n%s", logged)
	}
	return url
}
