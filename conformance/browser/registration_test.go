package browser_test

import (
	"net/http"
	"testing"

	"github.com/latchkey/latchkey/conformance/browser"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestASelfRegisteredClientNeedsConsentAndCanBeBlocked(t *testing.T) {
	site := harness.SQLite(t)
	site.CreateClient(t, "tools", "--type api --open --audience https://tools.test/mcp --scope tools:use")
	server := site.Start(t, harness.Env{"LATCHKEY_CLIENT_REGISTRATION": "open"})
	admin, callback := server.NewPerson(t), servePage(t, "<title>Agent</title>Connected")
	agent := harness.Decode[harness.Client](t, server.Do(t, harness.Request{
		Path: "/oauth2/register", JSON: map[string]any{"client_name": "<i>Agent</i>",
			"redirect_uris": []string{callback}},
	}))
	flow := fixture.NewCodeFlow(agent, "redirect_uri", callback, "resource", "https://tools.test/mcp", "scope",
		"tools:use")

	tab := browser.New(t)
	tab.Open(t, server.Issuer+flow.Path())
	signIn(t, tab, admin.Account)
	tab.Want(t, "<i>Agent</i>", "nobody has verified its name")
	tab.Inspect(t, "consent-self-registered")
	tab.Click(t, "Allow")
	access := server.Grant(t, flow.Redeem(tab.URL(t).Query().Get("code"))).AccessToken
	server.Do(t, harness.Request{Path: "/forward-auth?audience=https://tools.test/mcp", Bearer: access}).Want(t,
		http.StatusOK)

	tab.Open(t, server.Issuer+"/admin/clients")
	tab.WantNo(t, agent.ID)
	tab.Click(t, "Self-registered")
	tab.Want(t, "<i>Agent</i>", agent.ID)
	tab.Inspect(t, "console-registrations")
	tab.Click(t, "Block")
	tab.Click(t, "Block client")
	tab.Want(t, "blocked")
	server.Do(t, harness.Request{Path: "/forward-auth?audience=https://tools.test/mcp", Bearer: access}).Want(t,
		http.StatusUnauthorized)
}
