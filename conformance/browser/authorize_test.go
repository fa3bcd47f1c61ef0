package browser_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/browser"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestAuthorizationPages(t *testing.T) {
	site := harness.SQLite(t)
	server := site.Start(t)
	account, app := server.SignUp(t), newWebApp(t, site, server, "Orders", "--trusted")
	signedIn := func(t *testing.T, address string) *browser.Tab {
		t.Helper()
		tab := browser.New(t)
		tab.Open(t, address)
		signIn(t, tab, account)
		return tab
	}

	t.Run("consent is refused, given and remembered", func(t *testing.T) {
		asking := newWebApp(t, site, server, "Billing")
		address := asking.authorizeURL("asked", "scope", "openid profile email offline_access orders:read")
		tab := signedIn(t, address)
		tab.Want(t, "Allow Billing", account.Email, "See your email address", "orders:read")
		tab.Inspect(t, "consent")
		tab.Click(t, "Deny")
		if response := asking.callbackParams(t, tab, "GET", "asked"); response.Get("error") != "access_denied" ||
			response.Get("code") != "" {
			t.Errorf("a refusal brings %v", response)
		}
		tab.Open(t, address)
		tab.Click(t, "Allow")
		asking.wantSignedIn(t, tab, "GET", "asked", account)
		tab.Open(t, asking.authorizeURL("again"))
		asking.wantSignedIn(t, tab, "GET", "again", account)
	})

	t.Run("markup stays text and long words wrap", func(t *testing.T) {
		const markup = `"></title><mark>x</mark>`
		name, user := markup+strings.Repeat("W", 40), harness.NewAccount()
		user.Name, user.Email = markup, strings.Repeat("w", 20)+user.Email
		odd, tab := newWebApp(t, site, server, name), browser.New(t)
		wantText := func(label, text string) {
			t.Helper()
			tab.Want(t, name)
			if label != "" && tab.Value(t, label) != text ||
				browser.Eval[bool](t, tab, `!!document.querySelector("mark")`) {
				t.Errorf("markup has not stayed text in:\n%s", tab.Text(t))
			}
		}
		tab.Open(t, odd.authorizeURL(markup, "login_hint", markup, "response_mode", "form_post"))
		wantText("Email or username", markup)
		tab.Click(t, "Create an account")
		register(t, tab, harness.Account{Name: user.Name, Email: user.Email, Password: "tiny"})
		wantText("Name", markup)
		register(t, tab, user)
		wantText("", "")
		tab.Inspect(t, "consent-markup")
		tab.ClickInPlace(t, "Allow")
		odd.wantSignedIn(t, tab, "POST", markup, user) // The form_post page has submitted itself.
	})

	t.Run("form_post waits for a click without JavaScript", func(t *testing.T) {
		tab := browser.New(t)
		tab.DisableJavaScript(t)
		tab.Open(t, app.authorizeURL("posted", "response_mode", "form_post"))
		signIn(t, tab, account)
		tab.Inspect(t, "form-post")
		tab.Click(t, "Continue")
		app.wantSignedIn(t, tab, "POST", "posted", account)
	})

	t.Run("a device is connected by its code", func(t *testing.T) {
		device := site.CreateClient(t, "tv", "--public --name Television --grant device_code --scope openid,email")
		started := server.Do(t, device.Post("/oauth2/device", "scope", "openid email")).Want(t, http.StatusOK)
		tab := signedIn(t, started.Text(t, "verification_uri"))
		tab.Inspect(t, "device")
		tab.Fill(t, "Code", "BBBB-BBBB")
		tab.Click(t, "Continue")
		tab.Await(t, `document.querySelector("[role=alert]")`)
		tab.Fill(t, "Code", strings.ToLower(started.Text(t, "user_code")))
		tab.Click(t, "Continue")
		tab.Want(t, "Allow Television", started.Text(t, "user_code"))
		tab.Inspect(t, "device-consent")
		tab.Click(t, "Allow")
		tab.Want(t, "Device connected")
		tab.Inspect(t, "device-done")
		tokens := server.Grant(t, device.Post("/oauth2/token",
			"grant_type", "urn:ietf:params:oauth:grant-type:device_code", "device_code",
			started.Text(t, "device_code")))
		wantOwner(t, server, tokens.AccessToken, account)
	})

	t.Run("signing out asks first", func(t *testing.T) {
		tab := signedIn(t, app.authorizeURL("in"))
		tokens := app.wantSignedIn(t, tab, "GET", "in", account)
		tab.Open(t, server.Issuer+"/oauth2/logout")
		tab.Inspect(t, "logout")
		tab.Click(t, "Stay signed in")
		wantOwner(t, server, tokens.AccessToken, account)
		tab.Back(t)
		tab.Click(t, "Sign out")
		tab.Want(t, "You are signed out")
		server.Userinfo(t, tokens.AccessToken).Want(t, http.StatusUnauthorized)
	})

	t.Run("an error page is no dead end", func(t *testing.T) {
		tab := browser.New(t)
		tab.Open(t, app.authorizeURL("lost", "redirect_uri", app.callback+"/elsewhere"))
		tab.Want(t, "This request cannot be used")
		tab.Inspect(t, "error")
		tab.Click(t, "Go to the start page")
		tab.Want(t, "Welcome")
	})
}
