package configs_test

import (
	"database/sql"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/conformance/standin"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

// blockWrites takes every lock that apply needs, until the test ends. Reading stays possible.
func blockWrites(t *testing.T, site *harness.Site) {
	t.Helper()
	driver, source, lock := "sqlite", filepath.Join(site.DB.Dir, "latchkey.db"), "BEGIN IMMEDIATE"
	if site.DB.URL != "" {
		driver, source = "pgx", site.DB.Inside(site.Env["LATCHKEY_DB_SCHEMA"])
		lock = "BEGIN; LOCK TABLE counters, roles, scopes, clients, upstreams, webhooks, users, audit_events " +
			"IN EXCLUSIVE MODE"
	}
	db := must.Value(sql.Open(driver, source))
	conn := must.Value(db.Conn(t.Context()))
	t.Cleanup(func() { _, _ = conn.Close(), db.Close() })
	must.Value(conn.ExecContext(t.Context(), lock))
}

// A command that finishes while someone else holds the locks does not take them.
func TestADryRunAndADumpTakeNoLock(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		path := saveDocsExample(t, site, standin.NewReceiver(t))
		site.Run(t, "apply", path)
		site.Run(t, "role", "set", "editor")
		site.Run(t, "client", "edit", "shop", "--trusted")
		site.Run(t, "webhook", "edit", "crm", "--disabled")
		site.Run(t, "scope", "set", "extra", "--description", "Extra")
		blockWrites(t, site)
		expect.Equal(t, "changes", changes(t, site.Run(t, "apply", path, "--dry-run", "--prune", "--json")),
			[]string{"update role editor", "delete scope extra", "update client shop", "update webhook crm"})
		expect.Mentions(t, site.Run(t, "dump").Stdout, "trusted: true")
	})
}

func TestADryRunPredictsTheRealOne(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		server := site.Start(t)
		ann := server.NewPerson(t)
		server.Stop(t)
		site.Run(t, "apply", saveDocsExample(t, site, standin.NewReceiver(t)))
		site.Env["OTHER_SECRET"] = harness.NewSecret()
		site.SQL(t, "UPDATE clients SET deleted_at = 1")
		upstream := func(exempt string) string {
			return "upstreams: [{id: google, type: google, client_id: x, client_secret_env: OTHER_SECRET, " +
				"enforce_except: [" + exempt + "]}]"
		}
		outcome := regexp.MustCompile(`"dry_run": *\w+,|,\s*"secret": *"[^"]+"`)
		for _, step := range []struct{ text, want string }{
			{"clients: [{id: shop, type: cli}]", "was deleted"},
			{"clients: [{id: a, type: service, secret_env: OTHER_SECRET, require_roles: [editor]}]", "create"},
			{"clients: [{id: a, type: service, secret_env: OTHER_SECRET, require_roles: [editor]}]", "[]"},
			{"clients: [{id: a, type: service, secret_env: SHOP_SECRET, require_roles: [editor]}]", "secret_replaced"},
			{"roles: []", "needs the role editor"},
			{"roles: [{name: editor, permissions: [" + numbered(500, "a:#, ") + "]}]", "8 KB header"},
			{upstream(ann.Username), "secret_replaced"},
			{upstream(strings.ToUpper(ann.Email) + ", " + ann.ID()), "[]"},
			{upstream("nobody"), "no user"},
			{"webhooks: [{id: new, url: 'http://localhost'}]", "secret_generated"},
		} {
			run := func(flags ...string) string {
				args := append([]string{"apply", "-", "--prune", "--json"}, flags...)
				result := site.Exec(t, harness.Command{Args: args, Stdin: step.text})
				return outcome.ReplaceAllString(result.Stdout+result.Stderr, "")
			}
			dry := run("--dry-run")
			expect.Mentions(t, dry, step.want)
			expect.Equal(t, step.text, dry, run())
		}
	})
}
