package browser_test

import (
	"testing"

	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/cdproto/webauthn"

	"github.com/latchkey/latchkey/conformance/browser"
	"github.com/latchkey/latchkey/conformance/harness"
)

// addAuthenticator gives the tab a virtual authenticator that approves every prompt.
func addAuthenticator(t *testing.T, tab *browser.Tab) webauthn.AuthenticatorID {
	t.Helper()
	browser.Call(t, tab, webauthn.Enable, webauthn.EnableParams{})
	return browser.Call(t, tab, webauthn.AddVirtualAuthenticator,
		webauthn.AddVirtualAuthenticatorParams{Options: &webauthn.VirtualAuthenticatorOptions{
			Protocol: "ctap2", Transport: "internal", HasResidentKey: true, HasUserVerification: true,
			IsUserVerified:              true,
			AutomaticPresenceSimulation: true,
		}}).AuthenticatorID
}

func beginPasskey(t *testing.T, tab *browser.Tab, user harness.Person, name string) {
	t.Helper()
	tab.Click(t, "Add a passkey")
	tab.Fill(t, "Name", name)
	confirmWith(t, tab, user.Password, "Continue")
}

func TestPasskeyPages(t *testing.T) {
	site := harness.SQLite(t)
	server := site.Start(t)
	server.SignUp(t)

	t.Run("added, used, renamed and removed", func(t *testing.T) {
		user, tab, app := server.NewPerson(t), browser.New(t), newWebApp(t, site, server, "Orders", "--trusted")
		device := addAuthenticator(t, tab)
		// Switch off passkey autofill. The virtual authenticator would accept it before the test could press the
		// button.
		browser.Call(t, tab, page.AddScriptToEvaluateOnNewDocument, page.AddScriptToEvaluateOnNewDocumentParams{
			Source: "if (window.PublicKeyCredential) PublicKeyCredential.isConditionalMediationAvailable = undefined",
		})
		openAccount(t, tab, server, user, "/security")
		beginPasskey(t, tab, user, accountMarkup)
		tab.WantNo(t, "needs JavaScript")
		tab.Inspect(t, "account-passkey")
		tab.Click(t, "Create the passkey")
		tab.Want(t, "Your passkey is added", "Never used")
		wantMarkupAsText(t, tab)

		beginPasskey(t, tab, user, "Again")
		tab.ClickInPlace(t, "Create the passkey")
		tab.Want(t, "already has a passkey")

		// Only a session that has used the passkey may add another factor.
		site.SQL(t, "UPDATE sessions SET passkey_id = (SELECT id FROM passkeys WHERE user_id = $1) WHERE user_id = $1",
			user.User.ID)
		user.Enroll(t) // This signs the tab out.
		tab.Open(t, app.authorizeURL("by passkey"))
		verified := func(is bool) {
			browser.Call(t, tab, webauthn.SetUserVerified, webauthn.SetUserVerifiedParams{
				AuthenticatorID: device, IsUserVerified: is,
			})
		}
		verified(false)
		tab.ClickInPlace(t, "Sign in with a passkey")
		tab.Want(t, "cancelled or timed out")
		tab.Inspect(t, "login-passkey")
		verified(true)
		// After an hour the page's challenge has expired, and the script must fetch a new one.
		browser.Eval[int64](
			t, tab,
			`document.querySelector("[name=ceremony]").value = "expired"; (later => Date.now = () => later)(Date.now() + 3600e3)()`)
		tab.Click(t, "Sign in with a passkey")
		app.wantSignedIn(t, tab, "GET", "by passkey", user.Account)

		tab.Open(t, server.Issuer+"/account/security")
		tab.Want(t, "Last used")
		tab.Inspect(t, "account-security")
		tab.Click(t, "Rename")
		tab.Fill(t, "Name", "Laptop "+accountMarkup)
		tab.Click(t, "Rename")
		tab.Click(t, "Remove Laptop "+accountMarkup)
		wantMarkupAsText(t, tab)
		tab.Inspect(t, "account-remove-passkey")
		confirmWith(t, tab, user.Password, "Remove the passkey")
		tab.WantNo(t, "Laptop")
		tab.Click(t, "Sign out")
		tab.Click(t, "Sign in again")
		tab.Click(t, "Sign in with a passkey")
		tab.Want(t, "This passkey was not accepted")
	})

	t.Run("offered by the autofill", func(t *testing.T) {
		user, tab := server.NewPerson(t), browser.New(t)
		openAccount(t, tab, server, user, "/security")
		addAuthenticator(t, tab)
		beginPasskey(t, tab, user, "Laptop")
		tab.Click(t, "Create the passkey")
		tab.Click(t, "Sign out")
		tab.Want(t, "You are signed out")
		tab.Open(t, server.Issuer+"/account/security")
		tab.Want(t, user.Email, "Last used")
	})
}
