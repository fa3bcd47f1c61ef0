package operations_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

func TestTheDocumentedFixturesGiveTokens(t *testing.T) {
	harness.SkipInPoolerRun(t)
	t.Parallel()
	needPrograms(t, "sh", "curl")
	block := func(name string) string {
		pattern := regexp.MustCompile("(?s)<!-- " + name + " -->\\s*```sh\n(.*?)```")
		return pattern.FindStringSubmatch(fixture.ProjectFile(t, "docs/fixtures.md"))[1]
	}
	dir := t.TempDir()
	_, port, _ := strings.Cut(harness.FreeAddress(t), ":")
	script := "trap 'kill $!; wait' EXIT\n" + block("fixtures") + "{\n" + block("tokens") + "} > tokens.json\n" +
		"latchkey user list --attr plan=pro | grep alice@example.com\n"
	must.Succeed(t, os.WriteFile(filepath.Join(dir, "script"), []byte(strings.ReplaceAll(script, "8080", port)), 0o600))
	must.Succeed(t, os.Symlink(harness.Binary(t), filepath.Join(dir, "latchkey")))
	path := "PATH=" + dir + string(os.PathListSeparator) + os.Getenv("PATH")
	if printed, err := shellCommand(t, dir, "sh -e script", path, "TMPDIR="+dir).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, printed)
	}

	var login harness.Envelope[harness.Tokens]
	var machine harness.Tokens
	tokens := json.NewDecoder(strings.NewReader(string(must.Value(os.ReadFile(filepath.Join(dir, "tokens.json"))))))
	must.Succeed(t, tokens.Decode(&login))
	must.Succeed(t, tokens.Decode(&machine))
	for _, claim := range []string{`"sub":"2"`, `"permissions":["post:write"]`, `"org_roles":["owner"]`} {
		expect.Mentions(t, string(harness.ParseJWT(t, login.Data.AccessToken).Payload), claim)
	}
	expect.Mentions(t, string(harness.ParseJWT(t, machine.AccessToken).Payload),
		`"aud":"http://localhost:`+port+`/api/admin"`)
}
