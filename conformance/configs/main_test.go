// Package configs_test covers apply, dump and LATCHKEY_CONFIG.
package configs_test

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/conformance/standin"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }

const unchanged = "No changes.\n"

func apply(t *testing.T, site *harness.Site, text string, flags ...string) harness.Result {
	t.Helper()
	return site.Exec(t, harness.Command{Args: append([]string{"apply", harness.TempFile(t, text)}, flags...)})
}

// saveDocsExample saves the example in docs/config.md with its secrets. The example's webhook points to the receiver.
func saveDocsExample(t *testing.T, site *harness.Site, receiver *standin.Receiver) (path string) {
	t.Helper()
	text := fixture.Block(t, "config.md", "upstreams:")
	const app = "http://localhost:3000"
	expect.Mentions(t, text, app)
	path = harness.TempFile(t, strings.Replace(text, app, receiver.URL, 1))
	must.Succeed(t, os.WriteFile(filepath.Join(filepath.Dir(path), "google.txt"), []byte(harness.NewSecret()+"\n"),
		0o600))
	site.Env["SHOP_SECRET"] = harness.NewSecret()
	return path
}

// numbered repeats a text, and replaces each # in it with the number of the repetition.
func numbered(count int, text string) string {
	var all strings.Builder
	for i := range count {
		all.WriteString(strings.ReplaceAll(text, "#", strconv.Itoa(i)))
	}
	return all.String()
}

type change struct{ Action, Kind, ID, Secret string }

func changes(t *testing.T, result harness.Result) (made []string) {
	t.Helper()
	for _, c := range harness.Printed[struct{ Changes []change }](t, result.WantSuccess(t)).Changes {
		made = append(made, c.Action+" "+c.Kind+" "+c.ID)
	}
	return made
}
