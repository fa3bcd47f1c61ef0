package browser_test

import (
	"fmt"
	"net"
	"path/filepath"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/browser"
	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/conformance/standin"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

const (
	// The names and the note hold markup, which the app must show as text.
	acmeName, acmeNote = "<i>Acme</i> Ltd", `<b>Launch</b> on "Monday"`
	globexNote         = "Globex's budget"
	notesPassword      = "correct horse battery"
)

// notesExample is a copy of examples/multi-tenant that has the packed JavaScript package, with everything that
// docs/multi-tenant.md starts around it.
type notesExample struct {
	node harness.Node
	site *harness.Site
	dns  *standin.DNS
	url  string
}

// The steps are those of docs/multi-tenant.md. Alice owns two workspaces, Bob is her guest, and Carol is her colleague.
func TestTheMultiTenantExample(t *testing.T) {
	app := startNotes(t)
	alice := app.signUp(t)
	app.createWorkspace(t, alice, acmeName, "acme", acmeNote)
	bob := app.invite(t, alice)
	app.verifyDomain(t, alice)
	app.connectProvider(t, alice)
	app.createSetupLink(t, alice)
	app.requireSSO(t, alice)
	app.arriveThroughProvider(t)
	app.refuseForgeries(t, alice)
	app.workInTwoTabs(t, alice)
	app.removeMember(t, alice, bob)

	app.wantWorkspace(t, alice, "acme")
	other := alice.NewTab(t)
	other.Open(t, app.url+"/w/acme")
	app.wantWorkspace(t, other, "acme", acmeNote)
	alice.Activate(t)
	follow(t, alice, "Sign out")
	alice.Click(t, "Sign out")
	alice.Want(t, "Shared notes")
	expect.Equal(t, "the page after signing out", alice.URL(t).String(), app.url+"/")
	other.Want(t, "Shared notes")
	other.WantNo(t, acmeNote)
	alice.Open(t, app.url+"/w/acme")
	alice.Want(t, "Email or username")
}

func startNotes(t *testing.T) *notesExample {
	site := harness.SQLite(t)
	app := &notesExample{node: harness.NeedPackage(t), site: site, dns: standin.StartDNS(t)}

	// The port stays taken until the app starts, or another test could get it.
	held, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	must.Succeed(t, err)
	address, secret := held.Addr().String(), harness.NewSecret()
	app.url = "http://" + strings.Replace(address, "127.0.0.1", "localhost", 1)
	server := site.Start(t, app.dns.Env(), harness.Env{
		"LATCHKEY_ORG_CREATION": "on", "LATCHKEY_FETCH_ALLOW": "127.0.0.1,::1", "LATCHKEY_REFRESH_GRACE": "30s",
		"LATCHKEY_CORS_ORIGINS": app.url, "LATCHKEY_APP_REDIRECT_URIS": app.url + "/callback",
	})
	server.SignUp(t) // The first user is the server's admin, whom no customer's provider can sign in.
	file := fixture.ProjectFile(t, harness.ExampleFolder+"/latchkey.yaml")
	site.Exec(t, harness.Command{
		Args: []string{"apply", harness.TempFile(t, strings.ReplaceAll(file, "http://localhost:3000", app.url))},
		Env:  harness.Env{"NOTES_CLIENT_SECRET": secret},
	}).WantSuccess(t)
	must.Succeed(t, held.Close())
	app.run(t, address, []string{"server.js"}, "NOTES_ISSUER="+server.Issuer, "NOTES_CLIENT_SECRET="+secret)
	return app
}

// run starts one of the example's scripts, and waits until it listens.
func (app *notesExample) run(t *testing.T, address string, args []string, env ...string) {
	_, port, err := net.SplitHostPort(address)
	must.Succeed(t, err)
	cmd := app.node.Command(t, args...)
	cmd.Env = append(append(cmd.Env, env...), "PORT="+port)
	harness.StartProgram(t, cmd, address)
}

// follow clicks a link or a button once the page's script has shown it.
func follow(t *testing.T, tab *browser.Tab, text string) {
	t.Helper()
	tab.Want(t, text)
	tab.Click(t, text)
}

// awaitRefusal waits until the revocation feed has reached the app, which then refuses the tab's token for acme.
func (app *notesExample) awaitRefusal(t *testing.T, tab *browser.Tab, revoke func()) {
	t.Helper()
	token := runScript(t, tab, `
		const {issuer} = await (await fetch("/settings.json")).json();
		return (await import("latchkey")).createClient({issuer}).getAccessToken({organization: "acme"});`)
	status := func(slug string) string {
		return runScript(t, tab, `return (await fetch(%s, {headers: {Authorization: %s}})).status`,
			"/api/workspaces/"+slug+"/notes", "Bearer "+token)
	}
	expect.Equal(t, "the token in two workspaces", []string{status("acme"), status("globex")}, []string{"200", "403"})
	revoke()
	harness.Eventually(t, "the app refuses the token", func() bool { return status("acme") == "401" })
}

func (app *notesExample) wantWorkspace(t *testing.T, tab *browser.Tab, slug string, texts ...string) {
	t.Helper()
	tab.Want(t, append(texts, "Manage this workspace")...)
	expect.Equal(t, "the address", tab.URL(t).String(), app.url+"/w/"+slug)
}

func addNote(t *testing.T, tab *browser.Tab, text string) {
	t.Helper()
	tab.Want(t, "New note")
	tab.Fill(t, "New note", text)
	tab.ClickInPlace(t, "Add")
}

// valueOfTerm returns the value that a description list shows for a term.
func valueOfTerm(t *testing.T, tab *browser.Tab, term string) string {
	t.Helper()
	return browser.Eval[string](t, tab, fmt.Sprintf(
		`[...document.querySelectorAll("dt")].find(e => e.innerText == %q).nextElementSibling.innerText`, term))
}

// signInAtCompany fills in the pages of oidc-provider. It keeps an address that Latchkey has passed on as a hint.
func signInAtCompany(t *testing.T, tab *browser.Tab, email string) {
	t.Helper()
	tab.Await(t, "document.forms[0]?.login")
	browser.Eval[string](t, tab, fmt.Sprintf(
		`document.forms[0].login.value ||= %q; document.forms[0].password.value = "any"`, email))
	tab.Click(t, "Sign-in")
	tab.Click(t, "Continue")
}

func (app *notesExample) signUp(t *testing.T) *browser.Tab {
	tab := browser.New(t)
	tab.Open(t, app.url)
	follow(t, tab, "Sign in")
	tab.Click(t, "Create an account")
	tab.Fill(t, "Name", "Alice")
	tab.Fill(t, "Email", "alice@acme.example")
	tab.Fill(t, "Password", notesPassword)
	tab.Click(t, "Create account")
	tab.Want(t, "Signed in as alice@acme.example")
	tab.Open(t, app.site.Inbox().Await(t, "alice@acme.example", "verify", 1).Link(t).String())
	tab.Click(t, "Confirm")
	tab.Want(t, "Email address confirmed")
	tab.Open(t, app.url)
	return tab
}

func (app *notesExample) createWorkspace(t *testing.T, tab *browser.Tab, name, slug, note string) {
	follow(t, tab, "Your workspaces")
	tab.Fill(t, "Name", name)
	tab.Fill(t, "Short name", slug)
	tab.Click(t, "Create the organisation")
	tab.Click(t, "Back to Notes")
	addNote(t, tab, note)
	app.wantWorkspace(t, tab, slug, name, note)
}

func (app *notesExample) invite(t *testing.T, owner *browser.Tab) *browser.Tab {
	follow(t, owner, "Manage this workspace")
	owner.Click(t, "Invitations")
	owner.Fill(t, "Email", "bob@example.com")
	owner.ClickInPlace(t, "editor")
	owner.Click(t, "Send the invitation")

	guest := browser.New(t)
	guest.Open(t, app.site.Inbox().Await(t, "bob@example.com", "invitation", 1).Link(t).String())
	guest.Fill(t, "Password", notesPassword)
	guest.Enter(t)
	guest.Want(t, "Email or username") // An app of the JSON API gets only a sign-in that it has asked for.
	signIn(t, guest, harness.Account{Email: "bob@example.com", Password: notesPassword})
	app.wantWorkspace(t, guest, "acme", acmeNote)
	addNote(t, guest, "Hello")
	guest.Want(t, "Hello by bob@example.com")
	return guest
}

func (app *notesExample) verifyDomain(t *testing.T, tab *browser.Tab) {
	tab.Click(t, "Single sign-on")
	tab.Fill(t, "New domain", "acme.example")
	tab.Click(t, "Add domain")
	tab.Click(t, "Verify acme.example")
	tab.Want(t, "Not verified")
	tab.Inspect(t, "sso-pending-domain")
	app.dns.Publish(valueOfTerm(t, tab, "Record name"), valueOfTerm(t, tab, "Record value"))
	tab.Click(t, "Verify acme.example")
	tab.Want(t, "acme.example is verified")
}

func (app *notesExample) connectProvider(t *testing.T, tab *browser.Tab) {
	tab.Click(t, "OpenID Connect")
	tab.Inspect(t, "sso-connection")
	address := harness.FreeAddress(t)
	// The provider is a development dependency, which only the checkout has.
	script := filepath.Join(harness.Root(t), harness.ExampleFolder, "company-provider.js")
	app.run(t, address, []string{script, valueOfTerm(t, tab, "Redirect URI")})
	save := func(roles string) {
		tab.Fill(t, "Client secret", "pretend-secret") // A refused form asks for it again.
		tab.Fill(t, "Roles for groups", roles)
		tab.Click(t, "Save")
	}
	tab.Fill(t, "Issuer URL", "http://"+address)
	tab.Fill(t, "Client ID", "latchkey")
	save("staff=no-such-role")
	tab.Await(t, `document.querySelector("textarea[aria-invalid]")`)
	tab.Inspect(t, "sso-connection-refused")
	save("staff=editor")

	tab.Click(t, "Test")
	tab.Want(t, "[ Cancel ]")
	tab.Click(t, "[ Cancel ]")
	tab.Want(t, "The test failed")
	tab.Inspect(t, "sso-test-failed")
	tab.Click(t, "Back to single sign-on")
	tab.Click(t, "Test")
	signInAtCompany(t, tab, "alice@acme.example")
	tab.Want(t, "The connection works", "alice@acme.example", "staff", "editor")
	tab.Inspect(t, "sso-test-passed")
	tab.Click(t, "Back to single sign-on")
}

func (app *notesExample) createSetupLink(t *testing.T, tab *browser.Tab) {
	tab.Click(t, "Create a link")
	tab.Inspect(t, "sso-confirm-link")
	tab.Click(t, "Create a link")
	tab.Inspect(t, "sso-link")

	holder := browser.New(t)
	holder.Open(t, browser.Eval[string](t, tab, `document.querySelector("code").innerText`))
	holder.Want(t, acmeName, "In use")
	holder.Inspect(t, "sso-as-link-holder")
	holder.Click(t, "Remove acme.example")
	holder.Inspect(t, "sso-confirm-removal")

	tab.Activate(t)
	tab.Click(t, "Back to single sign-on")
}

// requireSSO leaves the owner with an app session that began with her password, which Acme no longer accepts.
func (app *notesExample) requireSSO(t *testing.T, tab *browser.Tab) {
	tab.Click(t, "Require single sign-on")
	tab.Inspect(t, "sso-confirm-require")
	tab.Click(t, "Turn on")
	signInAtCompany(t, tab, "alice@acme.example")
	tab.Want(t, "Single sign-on is now required")
	tab.Click(t, "Back to Notes")
	harness.Eventually(t, "the app asks for single sign-on", func() bool {
		tab.Await(t, `location.pathname == "/w/acme" && /Manage this|single sign-on/.test(document.body.innerText)`)
		if strings.Contains(tab.Text(t), "single sign-on") {
			return true
		}
		tab.Reload(t) // The revocation has not reached the app yet.
		return false
	})
	follow(t, tab, "Sign in")
	tab.Fill(t, "Email or username", "alice@acme.example")
	tab.Click(t, "Sign in")
	signInAtCompany(t, tab, "")
	app.wantWorkspace(t, tab, "acme", acmeNote)
}

func (app *notesExample) arriveThroughProvider(t *testing.T) {
	tab := browser.New(t)
	tab.Open(t, app.url+"/w/acme")
	tab.Want(t, "Email or username")
	tab.Fill(t, "Email or username", "carol@acme.example")
	tab.Click(t, "Sign in")
	signInAtCompany(t, tab, "")
	addNote(t, tab, "Hello")
	app.wantWorkspace(t, tab, "acme", acmeNote, "Hello by carol@acme.example")

	// Her form is still open when the role loses its permission.
	app.awaitRefusal(t, tab, func() { app.site.Run(t, "org", "role", "set", "editor") })
	addNote(t, tab, "Too late")
	tab.Want(t, "You may not write in this workspace")
	expect.Equal(t, "the refused note", tab.Value(t, "New note"), "Too late")
	tab.Click(t, acmeName)
	tab.Want(t, "You can read these notes, but not add any")
	tab.WantNo(t, "Too late")
}

func (app *notesExample) workInTwoTabs(t *testing.T, first *browser.Tab) {
	second := first.NewTab(t)
	second.Open(t, app.url)
	app.createWorkspace(t, second, "Globex", "globex", globexNote)
	first.Activate(t)
	addNote(t, first, "Only for Acme")
	app.wantWorkspace(t, first, "acme", "Only for Acme")
	first.WantNo(t, globexNote)
	second.Activate(t)
	second.Reload(t)
	app.wantWorkspace(t, second, "globex", globexNote)
	second.WantNo(t, "Only for Acme")

	first.Activate(t)
}

func (app *notesExample) refuseForgeries(t *testing.T, tab *browser.Tab) {
	expect.Equal(t, "a note without a token", runScript(t, tab,
		`return (await fetch("/api/workspaces/acme/notes", {method: "POST", body: '{"text":"Forged"}'})).status`), "401")
	tab.Open(t, app.url+"/callback?code=another&state=browser")
	tab.Want(t, "Sign in to continue")
	tab.Open(t, app.url+"/w/acme")
	app.wantWorkspace(t, tab, "acme")
	tab.WantNo(t, "Forged")
}

func (app *notesExample) removeMember(t *testing.T, owner, member *browser.Tab) {
	member.Reload(t)
	app.wantWorkspace(t, member, "acme", acmeNote)
	app.awaitRefusal(t, member, func() {
		owner.Click(t, "Manage this workspace")
		owner.Click(t, "Remove bob@example.com")
		owner.Click(t, "Remove the member")
		owner.Click(t, "Back to Notes")
	})

	member.Activate(t)
	member.Reload(t)
	member.Want(t, "You have no access to that workspace")
	member.WantNo(t, acmeName)
	member.WantNo(t, acmeNote)
	owner.Activate(t)
}
