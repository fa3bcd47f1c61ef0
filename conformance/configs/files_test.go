package configs_test

import (
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

func TestFilesAsPeopleSaveThem(t *testing.T) {
	site := harness.SQLite(t)
	const plain = `roles:
  - name: no
  - name: 007
clients:
  - id: on
    type: spa
    name: Zoë 🙂
    trusted: true
    redirect_uris: [https://a.test/cb]
    require_roles: [no, 007]
`
	apply(t, site, plain).WantSuccess(t)
	expect.Equal(t, "what is stored", site.SQL(t, "SELECT id, name, required_roles FROM clients"),
		[]string{"on Zoë 🙂 no 007"})
	windows := strings.ReplaceAll(plain, "\n", "\r\n")
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(windows)
	must.Succeed(t, err)
	for name, text := range map[string]string{
		"BOM and CRLF": "\uFEFF" + windows, "UTF-16": wide, "markers": "---\n" + plain + "...\n---\n",
		"yes":             strings.Replace(plain, "true", "Yes", 1),
		"one item":        strings.Replace(plain, "[https://a.test/cb]", "https://a.test/cb", 1),
		"the API's names": strings.NewReplacer("- id:", "- client_id:", "require_", "required_").Replace(plain),
		"anchors": "x-app: &app {type: spa, name: Other}\n" +
			strings.Replace(plain, "type: spa", "<<: *app", 1),
		"JSON": "\uFEFF{\r\n\t" + `"$schema":"s.json","clients":[{"id":"on","type":"spa","name":"Zo\u00eb \ud83d\ude42",` +
			`"trusted":true,"redirect_uris":["https:\/\/a.test\/cb"],"require_roles":["no","007"],"jwks":null}]}`,
	} {
		result := apply(t, site, text)
		expect.Equal(t, name, result.Stdout+result.Stderr, unchanged)
	}
}

func TestAnErrorNamesItsLineAndTheFix(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		const start, secret = "roles: [{name: fine}]\nclients:\n  - id: a\n    type: service\n", "hunter2-hunter2"
		before := site.Dump(t)
		for rest, want := range map[string][2]string{
			"    redirect_uri: x":                 {"5", "did you mean redirect_uris?"},
			"    redirectUris: x":                 {"5", "did you mean redirect_uris?"},
			"    colour: red":                     {"5", "its keys are id, type"},
			"client: []":                          {"5", "did you mean clients?"},
			"    type: web":                       {"5", "line 4 already"},
			"  - {id: a, type: api}":              {"5", "line 3 already"},
			"  - type: api":                       {"5", "lacks its id"},
			"    trusted: maybe":                  {"5", "true or false"},
			"    require_mfa:":                    {"5", "true or false"},
			"    require_roles: [fine, ~]":        {"5", "empty item"},
			"\n    require_roles: [fin]":          {"6", `no role "fin"`},
			"    redirect_uris: [http://a.test]":  {"5", "the key allow_http"},
			"    refresh_grace: soon":             {"5", "such as 90s"},
			"    secret: " + secret:               {"5", "secret_file or secret_env"},
			"    client_secret: " + secret:        {"5", "secret_file or secret_env"},
			"    secret_file: " + secret:          {"5", "no such file"},
			"    secret_env: " + secret:           {"5", "bare name"},
			"    secret_env: NOT_THERE":           {"5", "NOT_THERE"},
			"    name: ${NAME}":                   {"5", "not expanded"},
			"    name: !env NAME":                 {"5", "tags"},
			"    name: Caf\xe9":                   {"5", "UTF-8"},
			"    name: a: b":                      {"5", "quotes"},
			"    scopes: *all":                    {"5", "define it first"},
			"\tname: x":                           {"5", "not tabs"},
			"```":                                 {"5", "fence"},
			"    name:\u00a0x\n    trusted: true": {"5", "no-break"},
			"    audiences: a,b":                  {"5", "write a list"},
			"---\nroles: []":                      {"5", "second document"},
			"x-loop: &a [*a]":                     {"5", "aliases"},
			"scopes: {a: b}":                      {"5", `"- name: "`},
			"upstreams:\n- {id: g, type: github, client_id: x}": {"6",
				"client_secret_file or client_secret_env"},
			"webhooks:\n- id: w\n  url: http://localhost\n  events: [user.made]": {"8", "user.created"},
		} {
			result := apply(t, site, start+rest+"\n")
			if said := result.Stderr; result.Code == 0 || !strings.Contains(said, "line "+want[0]+":") ||
				!strings.Contains(said, want[1]) || strings.Contains(said, secret) {
				t.Errorf("%q: exit code %d, %swant line %s and %s", rest, result.Code, said, want[0], want[1])
			}
		}
		apply(t, site, "# nothing\n").WantFailure(t, "empty")
		apply(t, site, "{\n\"clients\": [\n{\"idd\": 1}]}").WantFailure(t, "line 3", "did you mean id?")
		apply(t, site, start+strings.Repeat("#\n", 3<<20)).WantFailure(t, "4 MiB")
		expect.Equal(t, "the database", site.Dump(t), before)
	})
}
