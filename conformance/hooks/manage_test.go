package hooks_test

import (
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"net"
	"net/http"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

const example = "test@example.com"

func TestHookCommands(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		run := func(line string) harness.Result { return site.Exec(t, harness.Command{Args: strings.Fields(line)}) }
		hook := addHook(t, site, "billing", "token")
		hook.answer(example, body(goldPlan))
		expect.Mentions(t, run("hook test billing").WantSuccess(t).Stdout, `allowed, with the claims {"plan":"gold"}`)
		expect.Equal(t, "marked as a test", hook.last(t, example).Test, true)
		hook.answer(example, body(`{"private": "page"}`))
		failed := run("hook test billing").WantFailure(t, "within 2 seconds")
		expect.Omits(t, failed.Stdout+failed.Stderr, "private")
		run("hook test billing --user nobody").WantFailure(t, "user")
		hook.answer(example, body(denial))

		old := hook.secret
		hook.secret = harness.Printed[struct{ Secret string }](t, run("hook rotate-secret billing --json")).Secret
		dump := site.Dump(t)
		for _, secret := range []string{old, hook.secret} {
			text := strings.TrimPrefix(secret, "whsec_")
			key := must.Value(base64.StdEncoding.DecodeString(text))
			for _, form := range []string{text, string(key), hex.EncodeToString(key)} {
				expect.Omits(t, dump, form)
			}
		}

		site.Env["LATCHKEY_PREVIOUS_SECRET"] = site.Env["LATCHKEY_SECRET"]
		if site.DB.URL == "" {
			site.Env["LATCHKEY_PREVIOUS_SECRET_FILE"] = filepath.Join(site.DB.Dir, "secret")
		}
		site.Env["LATCHKEY_SECRET"] = harness.NewSecret()
		site.Start(t).Stop(t)
		site.Env["LATCHKEY_PREVIOUS_SECRET"], site.Env["LATCHKEY_PREVIOUS_SECRET_FILE"] = "", ""
		expect.Mentions(t, run("hook test billing").WantSuccess(t).Stdout, "denied: "+unpaid)
		expect.Equal(t, "the old secret signs too", hook.last(t, example).IsSignedWith(old), true)

		run("hook edit billing --fail-open --client latchkey-standard").WantSuccess(t)
		expect.Equal(t, "the list", strings.Fields(strings.Split(run("hook list").Stdout, "\n")[1]),
			[]string{"billing", "token", hook.url(), "latchkey-standard", "true"})
		expect.Omits(t, run("hook list --json").Stdout, "whsec_")
		run("hook delete billing").WantSuccess(t)
		run("hook test billing").WantFailure(t, "no hook")
		expect.Equal(t, "events", site.SQL(t, "SELECT action FROM audit_events WHERE action LIKE 'hook.%' ORDER BY id"),
			[]string{"hook.created", "hook.secret_rotated", "hook.updated", "hook.deleted"})
	})
}

func TestHooksInTheAdminAPIAndTheConsole(t *testing.T) {
	site := harness.SQLite(t)
	site.CreateClient(t, "wiki", "--type proxy --redirect-uri https://"+fixture.WikiHost)
	server, hook := site.Start(t), newService(t)
	admin, user := server.NewPerson(t), server.NewPerson(t)
	valid := admin.Request("POST /api/admin/hooks", object{"id": "billing", "on": "token", "url": hook.url()})

	t.Run("bad input is refused", func(t *testing.T) {
		for field, values := range map[string][]any{
			"id": {"", "Not an ID"}, "on": {"", "login"}, "url": {"", "ftp://localhost/"}, "secret": {"whsec_short"},
			"clients": {[]string{"misspelt"}, []string{"wiki"}},
		} {
			for _, value := range values {
				if expect.Invalid(t, server.Do(t, valid.WithField(t, field, value))).Fields[field] == "" {
					t.Errorf("the refusal of %q does not name %s", value, field)
				}
			}
		}
		expect.Invalid(t,
			server.Do(t, valid.WithField(t, "on", "signup").WithField(t, "clients", []string{"latchkey-standard"})))
		expect.Equal(t, "hooks", site.Count(t, "hooks"), 0)
	})

	hook.secret = server.Do(t, valid).Want(t, http.StatusCreated).Text(t, "data", "secret")
	server.Do(t, valid).Want(t, http.StatusConflict)
	hook.answer(user.Email, body(goldPlan))
	expect.Equal(t, "plan", claim(t, server.SignIn(t, user.Account).AccessToken, "plan"), `"gold"`)
	tested := admin.Must(t, "POST /api/admin/hooks/billing/test", object{"user": user.Username})
	expect.Equal(t, "the tested plan", tested.Text(t, "data", "claims", "plan"), "gold")
	for _, route := range []string{"GET /api/admin/hooks", "GET /api/admin/hooks/billing"} {
		expect.Omits(t, string(admin.Must(t, route, nil).Body), "whsec_")
	}

	t.Run("every route needs every permission", func(t *testing.T) {
		lesser := server.PersonOf(t, fixture.NewUserWith(t, server, admin, fixture.ServerPermissions[1:]...).Account)
		operations := server.Operations(t, "/api/admin/hooks")
		expect.Equal(t, "routes", len(operations), 7)
		for _, operation := range operations {
			server.Do(t, operation.Request(lesser.AccessToken, "billing")).Want(t, http.StatusForbidden)
		}
	})

	t.Run("the console repairs a hook that keeps the admin out of the API", func(t *testing.T) {
		hook.answer(admin.Email, status(http.StatusNotFound))
		hook.answer(example, status(http.StatusNotFound))
		server.Login(t, admin.Email, admin.Password).Want(t, http.StatusServiceUnavailable)
		visitor := server.SignedInVisitor(t, admin.Account)
		page := visitor.Open(t, "/admin/hooks").Follow(t, "billing")
		forms := page.Follow(t, "Test").Posts(t) // The first one signs out.
		expect.Mentions(t, visitor.Send(t, forms[len(forms)-1]).Words(t), "the status is 404")

		repaired := newService(t)
		page.Follow(t, "Edit").Submit(t, "url", repaired.url()).WantPage(t, "/admin/hooks/billing")
		shown := page.Follow(t, "Rotate secret").Submit(t, "overlap", "0")
		repaired.secret = regexp.MustCompile(`whsec_\S{44}`).FindString(shown.Words(t))
		server.SignIn(t, admin.Account)
		expect.Equal(t, "the old secret signs", repaired.last(t, admin.Email).IsSignedWith(hook.secret), false)
		expect.Omits(t, strings.Join(site.SQL(t, "SELECT detail FROM audit_events"), " "), urlCredential)

		admin.Must(t, "DELETE /api/admin/hooks/billing", nil)
		server.SignIn(t, admin.Account)
		expect.Equal(t, "questions", len(repaired.questions()), 1)
	})
}

func TestHooksInAConfigurationFile(t *testing.T) {
	site, hook := harness.SQLite(t), newService(t)
	apply := func(text string, flags ...string) string {
		return site.Run(t, append([]string{"apply", harness.TempFile(t, text)}, flags...)...).Stdout
	}
	hook.secret = "whsec_" + base64.StdEncoding.EncodeToString([]byte(harness.NewSecret())[:32])
	site.Env["HOOK_SECRET"] = hook.secret
	file := strings.Replace(fixture.Block(t, "hooks.md", "hooks:"), "http://localhost:3000", hook.receiver.URL, 1)

	expect.Mentions(t, apply(file, "--dry-run"), "billing")
	expect.Equal(t, "hooks after a dry run", site.Count(t, "hooks"), 0)
	apply(file)
	site.Run(t, "hook", "test", "billing")
	expect.Equal(t, "client", hook.last(t, example).ClientID, "shop")
	dump := site.Run(t, "dump").Stdout
	expect.Mentions(t, dump, hook.receiver.URL)
	expect.Omits(t, dump, hook.secret)
	for _, same := range []string{file, dump} {
		expect.Equal(t, "applying it again", apply(same), "No changes.\n")
	}
	apply("hooks: []", "--prune")
	expect.Equal(t, "hooks after pruning", site.Count(t, "hooks"), 0)
}

func TestTheServiceInTheDocs(t *testing.T) {
	site, node, address := harness.SQLite(t), harness.NeedNode(t, "standardwebhooks"), harness.FreeAddress(t)
	added := site.Run(t, "hook", "add", "--json", "--id", "billing", "--on", "token", "--url", "http://"+address)
	host, port, err := net.SplitHostPort(address)
	must.Succeed(t, err)
	script := strings.Replace(fixture.Block(t, "hooks.md", "createServer"), `3000, "localhost"`,
		fmt.Sprintf("%s, %q", port, host), 1)
	cmd := node.Command(t, "--input-type=module", "--eval", script)
	cmd.Env = append(cmd.Environ(), "HOOK_SECRET="+harness.Printed[struct{ Secret string }](t, added).Secret)
	harness.StartProgram(t, cmd, address)

	server, late := site.Start(t), harness.NewAccount()
	late.Email = "late@example.com"
	server.Register(t, late).Want(t, http.StatusCreated)
	var refused *harness.Response
	harness.Eventually(t, "the service has warmed up", func() bool {
		refused = server.Login(t, late.Email, late.Password)
		return refused.Status != http.StatusServiceUnavailable
	})
	expect.Mentions(t, string(refused.Want(t, http.StatusForbidden).Body), "invoice")
	expect.Equal(t, "plan", claim(t, server.NewPerson(t).AccessToken, "plan"), `"free"`)
}
