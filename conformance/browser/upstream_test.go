package browser_test

import (
	"net/http"
	"testing"

	"github.com/latchkey/latchkey/conformance/browser"
	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
)

// shortRechecks makes the server recheck a browser session with its upstream after a second.
var shortRechecks = harness.Env{"LATCHKEY_ACCESS_TTL": "1s"}

func awaitSignedOut(t *testing.T, tab *browser.Tab, server *harness.Server) {
	t.Helper()
	harness.Eventually(t, "the browser is signed out", func() bool {
		tab.Open(t, server.Issuer+"/account")
		return tab.URL(t).Path == "/login"
	})
}

func TestSignInThroughOIDCProvider(t *testing.T) {
	site := harness.SQLite(t)
	node, address, secret := harness.NeedNode(t, "oidc-provider"), harness.FreeAddress(t), harness.NewSecret()
	server := site.Start(t, shortRechecks)
	harness.StartProgram(t, node.Command(t, "oidc-provider.js", address, secret, server.Issuer+"/login/corp"), address)
	site.Run(t, "upstream", "add", "--id", "corp", "--name", "Example Corp", "--type", "oidc", "--issuer",
		"http://"+address,
		"--client-id", "latchkey", "--client-secret-file", harness.TempFile(t, secret), "--map-role", "ops=operator")
	site.Run(t, "upstream", "test", "corp")

	tab, app := browser.New(t), newWebApp(t, site, server, "Orders", "--trusted")
	tab.Open(t, app.authorizeURL("through a provider"))
	tab.Click(t, "Continue with\u00a0Example Corp")
	tab.Type(t, "ann\tany password")
	tab.Click(t, "Sign-in")
	tab.Click(t, "Continue")
	app.callbackParams(t, tab, http.MethodGet, "through a provider")
	expect.Mentions(t, site.Run(t, "user", "list").Stdout, "operator")

	checked := func() string { return site.SQL(t, "SELECT checked_at FROM upstream_sessions")[0] }
	first := checked()
	harness.Eventually(t, "the provider is asked again", func() bool {
		tab.Open(t, server.Issuer+"/account")
		return checked() != first
	})
	tab.Want(t, "ann@example.com")
	tab.Open(t, "http://"+address+"/remove?sub=ann")
	awaitSignedOut(t, tab, server)
}

func TestSignInThroughAnotherLatchkey(t *testing.T) {
	site := harness.SQLite(t)
	server := site.Start(t)
	local := server.NewPerson(t)
	// The two servers need different hosts, or they would share their cookies.
	theirs, address := harness.On(t, testdb.SQLite(t)), harness.FreeAddress(t)
	provider := theirs.Start(t, harness.Env{"LATCHKEY_ADDR": address, "LATCHKEY_ISSUER": "http://" + address})
	client := theirs.CreateClient(t, "latchkey", "--type web --redirect-uri "+server.Issuer+"/login/hq/callback"+
		" --backchannel-logout-uri "+server.URL+"/login/hq/logout")
	provider.SignUp(t)
	account := harness.StrongAccount()
	account.Email = local.Email
	provider.Register(t, account).Want(t, http.StatusCreated)

	admin := browser.New(t)
	admin.DisableJavaScript(t)
	admin.Open(t, server.Issuer+"/admin/upstreams")
	signIn(t, admin, local.Account)
	admin.Click(t, "OpenID Connect")
	for label, value := range map[string]string{
		"Id": "hq", "Name": consoleMarkup, "Issuer": provider.Issuer, "Client id": client.ID, "Client secret": "wrong",
	} {
		admin.Fill(t, label, value)
	}
	admin.Inspect(t, "console-upstream-form")
	admin.Click(t, "Add upstream")
	admin.Want(t, consoleMarkup, server.Issuer+"/login/hq/callback")
	admin.Inspect(t, "console-upstream")
	admin.Click(t, "Test")
	admin.Want(t, "refuses the client id or its secret")
	admin.Inspect(t, "console-upstream-test")
	admin.Back(t)
	admin.Click(t, "Edit")
	admin.Fill(t, "Client secret", client.Secret)
	admin.Click(t, "Save")
	admin.Click(t, "Upstreams")
	admin.Inspect(t, "console-upstreams")

	tab := browser.New(t)
	tab.Open(t, server.Issuer+"/account/security")
	tab.Click(t, "Continue with\u00a0"+consoleMarkup)
	signIn(t, tab, account)
	tab.Click(t, "Allow")
	tab.Want(t, "is not linked")
	signIn(t, tab, local.Account)
	tab.Inspect(t, "link-account")
	tab.Click(t, "Link it")
	tab.Want(t, "Linked accounts", consoleMarkup)
	tab.Inspect(t, "account-linked")

	tab.Open(t, server.Issuer+"/logout")
	tab.Click(t, "Sign out")
	tab.Open(t, server.Issuer+"/account")
	tab.Click(t, "Continue with\u00a0"+consoleMarkup)
	tab.Click(t, "Allow")
	tab.Want(t, local.Email, "Profile")
	tab.Open(t, provider.Issuer+"/logout")
	tab.Click(t, "Sign out")
	awaitSignedOut(t, tab, server)
}

func TestSignInAgainstADirectory(t *testing.T) {
	site := harness.SQLite(t)
	slapd, account := harness.StartSlapd(t), harness.StrongAccount()
	dn := slapd.AddPerson(t, account)
	site.Run(t, append([]string{"upstream", "add", "--id", "office"}, slapd.Flags(t, "ldaps://"+slapd.TLSAddr)...)...)
	server, tab := site.Start(t, shortRechecks), browser.New(t)
	tab.Open(t, server.Issuer+"/account/security")
	signIn(t, tab, account.Mistyped())
	tab.Want(t, "password is wrong")
	signIn(t, tab, account)
	tab.Want(t, "Linked accounts")
	tab.WantNo(t, "Change password")
	tab.WantNo(t, "Unlink")
	tab.Inspect(t, "account-directory")
	slapd.Delete(t, dn)
	awaitSignedOut(t, tab, server)
}

func TestInvitationAndMailedCodePages(t *testing.T) {
	site := harness.SQLite(t)
	server := site.Start(t, harness.Env{"LATCHKEY_REGISTRATION": "closed", "LATCHKEY_EMAIL_LOGIN": "on"})
	for _, preset := range []string{"google", "github"} { // Only their buttons are used.
		site.Run(t, "upstream", "add", "--id", preset, "--type", preset, "--client-id", "id",
			"--client-secret-file", harness.TempFile(t, "secret"))
	}
	admin, email := browser.New(t), harness.NewAccount().Email
	admin.Open(t, server.Issuer+"/admin/invitations")
	admin.Inspect(t, "login-providers")
	signIn(t, admin, server.NewPerson(t).Account)
	admin.Click(t, "Invite someone")
	admin.Fill(t, "Email", email)
	admin.Inspect(t, "console-invitation-form")
	admin.Click(t, "Send invitation")
	admin.Inspect(t, "console-invitations")

	tab := browser.New(t)
	addAuthenticator(t, tab)
	tab.Open(t, site.Inbox().Await(t, email, "invitation", 1).Link(t).String())
	tab.Fill(t, "Name", accountMarkup)
	tab.Inspect(t, "invitation")
	tab.Click(t, "Use a passkey")
	tab.Inspect(t, "invitation-passkey")
	tab.Click(t, "Create the passkey")
	tab.Open(t, server.Issuer+"/account/security")
	tab.Want(t, "Never used")
	tab.Inspect(t, "account-no-password")

	for nth, byLink := range []bool{false, true} {
		tab = browser.New(t)
		tab.DisableJavaScript(t)
		tab.Open(t, server.Issuer+"/account")
		tab.Click(t, "Sign in with a mailed code")
		tab.Fill(t, "Email", email)
		tab.Click(t, "Send the code")
		mail := site.Inbox().Await(t, email, "sign in to", nth+1)
		if byLink {
			tab.Open(t, mail.Link(t).String())
			tab.Inspect(t, "mailed-link")
		} else {
			tab.Fill(t, "Code", mail.Code(t))
			tab.Inspect(t, "mailed-code")
		}
		tab.Click(t, "Sign in")
		expect.Equal(t, "page", tab.URL(t).Path, "/account")
		tab.Want(t, email)
	}
}
