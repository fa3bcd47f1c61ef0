package configs_test

import (
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

func runAll(t *testing.T, site *harness.Site, lines ...string) {
	t.Helper()
	for _, line := range lines {
		site.Run(t, strings.Fields(line)...)
	}
}

// wantRoundTrip dumps an installation in both formats. Applying a dump must change nothing in that installation, and
// must reproduce it in a new one.
func wantRoundTrip(t *testing.T, site *harness.Site) {
	t.Helper()
	before := site.Dump(t)
	for format, dump := range map[string]string{
		"JSON": site.Run(t, "dump", "--json").Stdout, "YAML": site.Run(t, "dump").Stdout,
	} {
		expect.Equal(t, "applying the dump", apply(t, site, dump, "--prune").WantSuccess(t).Stdout, unchanged)
		stored := map[string][]string{}
		for _, query := range []string{
			"SELECT name, permissions FROM roles ORDER BY name", "SELECT settings FROM upstreams ORDER BY id",
			"SELECT id, required_roles, scopes, claims, workload_subject FROM clients ORDER BY id",
		} {
			stored[query] = site.SQL(t, query)
		}
		t.Run(format+" on an empty install", func(t *testing.T) {
			copied := harness.SQLite(t)
			apply(t, copied, dump).WantSuccess(t)
			for query, rows := range stored {
				expect.Equal(t, query, copied.SQL(t, query), rows)
			}
		})
	}
	expect.Equal(t, "the database is as it was", site.Dump(t) == before, true)
}

func TestADumpKeepsRulesThatNameADeletedRole(t *testing.T) {
	site := harness.SQLite(t)
	runAll(t, site, "role set staff", "role set ops", "scope set orders --description Orders",
		"client create --id wiki --public --grant password --scope orders --require-role staff",
		"client create --id shop --public --grant password --require-role staff --require-role admin",
		"upstream add --id corp --type oidc --issuer https://localhost --client-id x --map-role all=ops",
		"role delete staff", "role delete ops", "scope delete orders", "client edit wiki --name Wiki")
	wantRoundTrip(t, site)

	dump := site.Run(t, "dump").Stdout
	t.Run("the copy", func(t *testing.T) {
		harness.Each(t, func(t *testing.T, copied *harness.Site) {
			apply(t, copied, dump).WantSuccess(t)
			server := copied.Start(t)
			admin := server.SignUp(t)
			server.Do(t, harness.Client{ID: "wiki"}.Password(admin)).Want(t, http.StatusBadRequest)
			server.Grant(t, harness.Client{ID: "shop"}.Password(admin))

			expect.Equal(t, "an edit in the file",
				changes(t, apply(t, copied, strings.Replace(dump, "client_id: x", "client_id: z", 1), "--json")),
				[]string{"update upstream corp"})
			apply(t, copied, strings.Replace(dump, "all=ops", "all=opps", 1)).WantFailure(t, `no role "opps"`)

			// The roles stay as they are when a deleted role has been created again, or when start-up skips a deleted
			// client.
			runAll(t, copied, "role set ops a:b", "client delete wiki")
			copied.Start(t, harness.Env{"LATCHKEY_CONFIG": harness.TempFile(t, dump)})
			expect.Equal(t, "roles",
				copied.SQL(t, "SELECT name, permissions FROM roles WHERE name IN ('ops', 'staff')"),
				[]string{"ops a:b"})
		})
	})
}

func TestADumpKeepsCommasAndSpaces(t *testing.T) {
	site := harness.SQLite(t)
	server := site.Start(t)
	admin := server.NewPerson(t)
	path, _ := harness.NewCertificate(t, "localhost")
	certificate, err := os.ReadFile(path)
	must.Succeed(t, err)
	type object = map[string]any
	admin.Call(t, "POST /api/admin/clients", object{
		"client_id": "job", "type": "service", "scopes": []string{"read,write"}, "claims": []string{"a=text:b "},
		"workload_issuer": "https://localhost", "workload_subject": " main",
	}).Want(t, http.StatusCreated)
	admin.Call(t, "POST /api/admin/upstreams", object{
		"id": "corp", "type": "oidc", "issuer": "https://localhost", "client_id": " ", "ca": string(certificate),
	}).Want(t, http.StatusCreated)
	server.Stop(t)
	wantRoundTrip(t, site)
}

func TestADumpAsksForNoUnusedBindPassword(t *testing.T) {
	site := harness.SQLite(t)
	runAll(t, site, "upstream add --id dir --type ldap --url ldaps://localhost --base-dn dc=a --bind-dn cn=b,dc=a "+
		"--bind-password-file "+harness.TempFile(t, harness.NewSecret()))
	withDN := site.Run(t, "dump").Stdout
	runAll(t, site, "upstream edit dir --bind-dn=")
	wantRoundTrip(t, site)
	expect.Equal(t, "with the stored password", changes(t, apply(t, site, withDN, "--json")),
		[]string{"update upstream dir"})
}

func TestADumpAppliesToDataStoredUnderOlderValidation(t *testing.T) {
	site := harness.SQLite(t)
	site.CreateClient(t, "old", "--type web --redirect-uri https://a.test/cb")
	site.SQL(t, "UPDATE clients SET redirect_uris = 'http://a.test/cb'")
	dump := site.Run(t, "dump").Stdout
	expect.Equal(t, "applying the dump", apply(t, site, dump).WantSuccess(t).Stdout, unchanged)
	apply(t, site, strings.Replace(dump, "/cb", "/other", 1)).WantFailure(t, "allow_http")
}
