package browser_test

import (
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/browser"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestADoubleClickSubmitsAFormOnce(t *testing.T) {
	site := harness.SQLite(t)
	server, tab := site.Start(t), browser.New(t)
	account := server.SignUp(t)
	tab.Open(t, server.Issuer+"/login")
	tab.Fill(t, "Email or username", account.Email)
	tab.Fill(t, "Password", account.Mistyped().Password)
	dropped := browser.Eval[[]bool](t, tab, `(dropped => {
		addEventListener("submit", event => dropped.push(event.defaultPrevented));
		for (const _ of [1, 2]) document.querySelector("button").click();
		return dropped;
	})([])`)
	if len(dropped) != 2 || dropped[0] || !dropped[1] {
		t.Errorf("submits dropped: %v, want only the second", dropped)
	}
	tab.Want(t, "password is wrong")
}

func TestARedirectTooLongForItsHeadersStillArrives(t *testing.T) {
	site := harness.SQLite(t)
	server, tab := site.Start(t), browser.New(t)
	account, app := server.SignUp(t), newWebApp(t, site, server, "Orders", "--trusted")
	tab.DisableJavaScript(t)
	tab.Open(t, app.authorizeURL("short"))
	signIn(t, tab, account)
	state := strings.Repeat("s", 4088) + `'"; &=<>`
	tab.Open(t, server.Issuer+"/oauth2/logout?"+harness.Form(
		"id_token_hint", app.wantSignedIn(t, tab, "GET", "short", account).IDToken, "post_logout_redirect_uri",
		app.callback, "state", state,
	).Encode())
	app.callbackParams(t, tab, "GET", state)
}

func TestAnInternationalEmailAddressIsKeptAsTyped(t *testing.T) {
	site := harness.SQLite(t)
	server, tab, account := site.Start(t), browser.New(t), harness.NewAccount()
	account.Email = "jörg@bücher.example"
	tab.Open(t, server.Issuer+"/register")
	register(t, tab, account)
	tab.Want(t, "signed in as "+account.Email)
}
