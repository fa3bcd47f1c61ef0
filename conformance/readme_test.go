package conformance_test

import (
	"bytes"
	"context"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testdb"
)

var readmeExample = regexp.MustCompile("(?s)<!-- example -->\\s*```sh\n(.*?)```")

func TestREADMEExample(t *testing.T) {
	site := harness.SQLite(t)
	for _, program := range []string{"sh", "curl", "sed"} {
		if _, err := exec.LookPath(program); err != nil {
			testdb.Skip(t, "the README's example needs "+program)
		}
	}
	readme, err := os.ReadFile(filepath.Join(harness.Root(t), "README.md"))
	check(t, err)
	match := readmeExample.FindSubmatch(readme)
	if match == nil {
		t.Fatal("the README has no sh block after <!-- example -->")
	}
	script := strings.ReplaceAll(string(match[1]), "http://localhost:8080", site.Start(t).URL)
	if strings.Contains(script, "localhost") {
		t.Fatalf("the example would reach a server other than the test's:\n%s", script)
	}

	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	shell := exec.CommandContext(ctx, "sh", "-eu", "-c", script)
	shell.Dir, shell.Env = t.TempDir(), []string{"PATH=" + os.Getenv("PATH")} // no proxy settings
	printed, err := shell.Output()
	check(t, err)

	var last harness.Envelope[harness.User]
	for decoder := json.NewDecoder(bytes.NewReader(printed)); decoder.More(); {
		last = harness.Envelope[harness.User]{}
		if err := decoder.Decode(&last); err != nil {
			t.Fatalf("%v in the example's output:\n%s", err, printed)
		}
	}
	equal(t, "email", last.Data.Email, "alice@example.com")
	equal(t, "role", last.Data.Role, new("admin"))
}
