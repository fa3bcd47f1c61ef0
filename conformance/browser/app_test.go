package browser_test

import (
	"crypto/rand"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"golang.org/x/oauth2"

	"github.com/latchkey/latchkey/conformance/browser"
	"github.com/latchkey/latchkey/conformance/harness"
)

// webApp is a client on a different site from the server. Its callback page shows the request that it received.
type webApp struct {
	harness.Client
	server   *harness.Server
	callback string
	verifier string
}

func newWebApp(t *testing.T, site *harness.Site, server *harness.Server, name string, flags ...string) webApp {
	t.Helper()
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/plain")
		_, _ = fmt.Fprintf(w, "The app got a %s\n%s", r.Method, url.Values{
			"code": {r.FormValue("code")}, "state": {r.FormValue("state")}, "error": {r.FormValue("error")},
		}.Encode())
	}))
	t.Cleanup(front.Close)
	app := webApp{server: server, callback: front.URL + "/callback", verifier: oauth2.GenerateVerifier()}
	app.Client = harness.Printed[harness.Client](t, site.Run(t, append([]string{
		"client", "create", "--json", "--id", rand.Text(), "--name", name, "--redirect-uri", app.callback,
		"--grant", "authorization_code,refresh_token", "--scope", "openid,profile,email,offline_access,orders:read",
	}, flags...)...))
	return app
}

// authorizeURL returns an authorization request. Extra parameters are given as name and value pairs.
func (a webApp) authorizeURL(state string, pairs ...string) string {
	query := harness.Form(
		"client_id", a.ID, "redirect_uri", a.callback, "response_type", "code", "scope", "openid email", "state", state,
		"code_challenge", oauth2.S256ChallengeFromVerifier(a.verifier), "code_challenge_method", "S256",
	)
	maps.Copy(query, harness.Form(pairs...))
	return a.server.Issuer + "/oauth2/authorize?" + query.Encode()
}

// callbackParams requires that the tab has reached the callback with this method and state, and returns the parameters.
func (a webApp) callbackParams(t *testing.T, tab *browser.Tab, method, state string) url.Values {
	t.Helper()
	tab.Want(t, "The app got a "+method)
	_, encoded, _ := strings.Cut(tab.Text(t), "\n")
	response, err := url.ParseQuery(encoded)
	if err != nil || response.Get("state") != state || !strings.HasPrefix(tab.URL(t).String(), a.callback) {
		t.Fatalf("%s shows %q, want the state %q at %s", tab.URL(t), encoded, state, a.callback)
	}
	return response
}

// wantSignedIn redeems the code that the callback received.
func (a webApp) wantSignedIn(
	t *testing.T, tab *browser.Tab, method, state string, account harness.Account,
) harness.Tokens {
	t.Helper()
	tokens := a.server.Grant(t, a.Post("/oauth2/token", "grant_type", "authorization_code",
		"code", a.callbackParams(t, tab, method, state).Get("code"),
		"redirect_uri", a.callback, "code_verifier", a.verifier))
	wantOwner(t, a.server, tokens.AccessToken, account)
	return tokens
}

func wantOwner(t *testing.T, server *harness.Server, token string, account harness.Account) {
	t.Helper()
	if got := server.Userinfo(t, token).Text(t, "email"); got != account.Email {
		t.Errorf("the token is for %s, want %s", got, account.Email)
	}
}
