package browser_test

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/latchkey/latchkey/conformance/browser"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/conformance/standin"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

// layoutProblems lists a sideways scroll, and each word of the brand, the menu and the buttons that breaks or spills.
const layoutProblems = `(() => {
	const problems = [], root = document.documentElement;
	if (root.scrollWidth > root.clientWidth) problems.push("the page is " + root.scrollWidth + " px wide");
	for (const element of document.querySelectorAll(".brand span, .sidebar a, button, .button, .chip.bad, h2")) {
		for (const text of [...element.childNodes].filter(node => node.nodeType == Node.TEXT_NODE)) {
			for (const word of text.data.matchAll(/[^\s-]+/g)) {
				const range = new Range();
				range.setStart(text, word.index);
				range.setEnd(text, word.index + word[0].length);
				const boxes = range.getClientRects();
				if (boxes.length > 1 || boxes[0]?.right > element.getBoundingClientRect().right + 1) {
					problems.push("the word " + word[0] + " does not fit");
				}
			}
		}
	}
	return problems;
})()`

func TestConsoleFitsASmallScreenAndLargeText(t *testing.T) {
	site, receiver, provider := harness.SQLite(t), standin.NewReceiver(t), standin.Start(t)
	receiver.RespondWith(http.StatusServiceUnavailable, "Retry-After", "3600")
	wiki := site.CreateClient(t, "wiki", fixture.WebFlags)
	site.Run(t, "webhook", "add", "--id", "crm", "--url", receiver.URL, "--event", "role.set")
	site.Run(t, "hook", "add", "--id", "billing", "--on", "token", "--client", "wiki", "--url", receiver.URL)
	site.Run(t, append([]string{"upstream", "add", "--id", "corp", "--type", "oidc", "--issuer", provider.Issuer},
		provider.Flags(t)...)...)
	site.Run(t, "org", "create", "--slug", "acme", "--domain", "acme.example", "--require-sso")
	site.Run(t, "scim", "add", "--id", "entra", "--org", "acme", "--map-role", "IT=admin")
	server, admin, console := enterConsole(t, site)
	tab, sender := console.Tab, fixture.NewUserWith(t, server, admin, "user:manage")
	sender.Call(t, "POST /api/admin/invitations", map[string]string{"email": "invited@example.com"})
	admin.Must(t, "DELETE "+sender.AdminPath(), nil)
	admin.Must(t, "PUT /api/admin/scopes/orders:read", map[string]string{"description": "See your orders"})
	admin.Must(t, "POST /api/admin/webhooks/crm/rotate-secret", map[string]int{})
	admin.Must(t, "PATCH /api/admin/clients/wiki", map[string]string{"name": "Team wiki"})
	admin.Must(t, "PUT /api/admin/orgs/acme/members/"+admin.ID(), fixture.RolesBody("owner"))
	server.Do(t, wiki.Credentials())
	server.AwaitLog(t, "will be retried")

	self := "users/" + admin.ID()
	for _, path := range []string{
		"", "users", self, self + "/disable", self + "/roles", self + "/reset-factors", "new-user", "invitations",
		"roles", "clients", "clients/wiki", "clients/wiki/edit", "registrations", "scopes", "upstreams",
		"upstreams/corp", "upstreams/corp/test", "webhooks", "webhooks/crm", "webhooks/crm/rotate-secret", "keys",
		"audit", "orgs", "orgs/acme", "org-roles", "scim", "scim/entra", "hooks", "hooks/billing",
	} {
		tab.Open(t, strings.TrimSuffix(server.Issuer+"/admin/"+path, "/"))
		browser.Eval[bool](t, tab, `document.querySelectorAll("details").forEach(d => d.open = true), true`)
		for _, view := range []struct {
			name, textSize string
			width          int64
		}{{"320", "100%", 320}, {"320-large", "200%", 320}, {"wide", "100%", 1100}, {"wide-large", "200%", 1100}} {
			browser.Run(t, tab, chromedp.EmulateViewport(view.width, 700))
			browser.Eval[string](t, tab, `document.documentElement.style.fontSize = "`+view.textSize+`"`)
			for _, problem := range browser.Eval[[]string](t, tab, layoutProblems) {
				t.Errorf("/admin/%s at %s: %s", path, view.name, problem)
			}
			if folder := os.Getenv("TEST_SCREENSHOTS"); folder != "" {
				name := "console-layout-" + strings.ReplaceAll(path, "/", "-") + "-" + view.name + ".png"
				must.Succeed(t, os.MkdirAll(folder, 0o750))
				must.Succeed(t,
					os.WriteFile(filepath.Join(folder, name), browser.Run(t, tab, chromedp.FullScreenshot(100)), 0o600))
			}
		}
	}
}
