package browser_test

import (
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/network"
	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"github.com/latchkey/latchkey/conformance/browser"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

// behindCaddy starts a server, and Caddy with the configuration in docs/operations.md. Only the ports differ.
func behindCaddy(t *testing.T, site *harness.Site) (*harness.Server, *harness.TLSFront) {
	t.Helper()
	manual, err := os.ReadFile(filepath.Join(harness.Root(t), "docs", "operations.md"))
	must.Succeed(t, err)
	blocks := regexp.MustCompile("(?s)## TLS and proxies\n.*?```sh\n(.*?)```.*?```caddyfile\n(.*?)```").
		FindStringSubmatch(string(manual))
	const host, upstream = "auth.example.com", "127.0.0.1:8080"
	if blocks == nil || !strings.Contains(blocks[2], upstream) {
		t.Fatal("the manual lacks the settings, or a Caddyfile for " + upstream)
	}
	for line := range strings.Lines(blocks[1]) {
		name, value, _ := strings.Cut(strings.Fields(line)[0], "=")
		site.Env[name] = strings.Replace(value, ":9090", ":0", 1)
	}
	server := site.Start(t)
	return server, harness.StartTLSFront(t, host,
		strings.ReplaceAll(blocks[2], upstream, strings.TrimPrefix(server.URL, "http://")))
}

// hostCookies requires that every cookie is bound to the host and to https, and returns their names.
func hostCookies(t *testing.T, tab *browser.Tab, host string) (names []string) {
	t.Helper()
	for _, c := range browser.Call(t, tab, network.GetCookies, network.GetCookiesParams{
		URLs: []string{"https://" + host},
	}).Cookies {
		if !strings.HasPrefix(c.Name, "__Host-") || !c.Secure || !c.HTTPOnly || c.Domain != host || c.Path != "/" ||
			c.SameSite != "Lax" {
			c.Value = ""
			t.Errorf("a cookie is loose: %+v", *c)
		}
		names = append(names, c.Name)
	}
	return names
}

func TestSignInThroughCaddyWithHTTPS(t *testing.T) {
	const signInCookie = "__Host-latchkey-session"
	site := harness.SQLite(t)
	server, front := behindCaddy(t, site)
	account, app := server.SignUp(t), newWebApp(t, site, server, "Orders")
	tab := browser.NewBehind(t, front)

	// The app knows only the issuer, and it too goes through Caddy.
	ctx := oidc.ClientContext(t.Context(), front.HTTP)
	provider, err := oidc.NewProvider(ctx, "https://"+front.Host)
	must.Succeed(t, err)
	client := oauth2.Config{
		ClientID: app.ID, ClientSecret: app.Secret, Endpoint: provider.Endpoint(), RedirectURL: app.callback,
		Scopes: []string{"openid", "email"},
	}
	authorize := func(state string) string {
		return client.AuthCodeURL(state, oauth2.S256ChallengeOption(app.verifier))
	}

	tab.Open(t, authorize("first"))
	if at := tab.URL(t); at.Scheme != "https" || at.Host != front.Host {
		t.Fatalf("the sign-in page is at %s", at)
	}
	signIn(t, tab, account)
	tab.Click(t, "Allow")
	tokens, err := client.Exchange(ctx, app.callbackParams(t, tab, "GET", "first").Get("code"),
		oauth2.VerifierOption(app.verifier))
	must.Succeed(t, err)
	idToken, _ := tokens.Extra("id_token").(string)
	_, err = provider.Verifier(&oidc.Config{ClientID: app.ID}).Verify(ctx, idToken)
	must.Succeed(t, err)
	user, err := provider.UserInfo(ctx, oauth2.StaticTokenSource(tokens))
	must.Succeed(t, err)
	if user.Email != account.Email {
		t.Errorf("signed in as %s, want %s", user.Email, account.Email)
	}
	if names := hostCookies(t, tab, front.Host); !slices.Contains(names, signInCookie) {
		t.Errorf("the cookies are %v", names)
	}

	tab.Open(t, authorize("again")) // The cookie is enough to sign in.
	if app.callbackParams(t, tab, "GET", "again").Get("code") == "" {
		t.Error("the second request brought no code")
	}
	tab.Open(t, server.Issuer+"/account")
	tab.Want(t, account.Email)

	tab.Open(t, server.Issuer+"/logout")
	tab.Click(t, "Sign out")
	tab.Want(t, "You are signed out")
	if slices.Contains(hostCookies(t, tab, front.Host), signInCookie) {
		t.Error("the browser has kept its sign-in cookie")
	}
	server.Userinfo(t, tokens.AccessToken).Want(t, http.StatusUnauthorized)
	tab.Open(t, authorize("afterwards"))
	tab.Want(t, "to continue to Orders")

	// A caller cannot read the metrics, or choose the IP address that rate limits apply to.
	const forged = "127.0.0.99"
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, server.Issuer+"/metrics", nil)
	must.Succeed(t, err)
	request.Header.Set("X-Forwarded-For", forged)
	response, err := front.HTTP.Do(request)
	must.Succeed(t, err)
	must.Succeed(t, response.Body.Close())
	if response.StatusCode != http.StatusNotFound || response.Header.Get("Strict-Transport-Security") == "" {
		t.Errorf("/metrics answers %d with %v", response.StatusCode, response.Header)
	}
	harness.Eventually(t, "the request is logged", func() bool {
		return strings.Contains(server.Log(), response.Header.Get("X-Request-Id"))
	})
	if strings.Contains(server.Log(), forged) {
		t.Error("the server believed a caller's X-Forwarded-For")
	}
}
