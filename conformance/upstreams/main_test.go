// Package upstreams_test tests sign-in through providers, directories, mail and invitations.
package upstreams_test

import (
	"cmp"
	"net/http"
	"net/url"
	"os"
	"slices"
	"testing"

	"golang.org/x/oauth2"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/conformance/standin"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }

type (
	object = map[string]any
	claims = standin.Claims
)

const ownApp = "https://own.example.com/signed-in"

// providerFixture is a server with an admin, and a stand-in provider as the upstream named id.
type providerFixture struct {
	fixture.OpenID
	*standin.Provider
	id string
}

func newServer(t *testing.T, site *harness.Site, env ...harness.Env) fixture.OpenID {
	t.Helper()
	site.Env["LATCHKEY_APP_REDIRECT_URIS"] = ownApp
	return fixture.NewOpenID(t, site, env...)
}

func addUpstream(t *testing.T, site *harness.Site, id string, flags ...[]string) {
	t.Helper()
	site.Run(t, append([]string{"upstream", "add", "--id", id}, slices.Concat(flags...)...)...)
}

// withProvider adds another stand-in provider to a server.
func withProvider(t *testing.T, o fixture.OpenID, id string, flags ...string) providerFixture {
	t.Helper()
	p := standin.Start(t)
	addUpstream(t, o.Site, id, []string{"--type", "oidc", "--issuer", p.Issuer}, p.Flags(t), flags)
	return providerFixture{o, p, id}
}

func newProviderFixture(t *testing.T, site *harness.Site, flags ...string) providerFixture {
	t.Helper()
	return withProvider(t, newServer(t, site), "corp", flags...)
}

// callbackURL approves the request of a browser that was sent to the provider, and returns the callback URL.
func (s providerFixture) callbackURL(t *testing.T, sent *harness.Visit, person claims) string {
	t.Helper()
	if sent.Away == nil {
		t.Fatalf("came to %s, not to the provider: %s", sent.Path, sent.Words(t))
	}
	callback, _ := s.Approve(t, sent.Away, person)
	return sent.Away.Query().Get("redirect_uri") + "?" + callback.Encode()
}

// signInFrom follows a browser from a path to the provider and back.
func (s providerFixture) signInFrom(t *testing.T, visitor *harness.Visitor, path string, person claims) *harness.Visit {
	t.Helper()
	return visitor.Open(t, s.callbackURL(t, visitor.Open(t, cmp.Or(path, "/login/"+s.id)), person))
}

func (s providerFixture) trySignIn(t *testing.T, person claims) *harness.Visit {
	t.Helper()
	return s.signInFrom(t, s.NewVisitor(t), "", person)
}

func (s providerFixture) signedIn(t *testing.T, person claims) *harness.Visitor {
	t.Helper()
	visitor := s.NewVisitor(t)
	s.signInFrom(t, visitor, "", person).WantPage(t, "/")
	return visitor
}

// handoff is a first-party app's request for a sign-in on the hosted pages.
type handoff struct{ verifier string }

func newHandoff() handoff { return handoff{oauth2.GenerateVerifier()} }

func (h handoff) path(pairs ...string) string {
	return "/login/app?" + fixture.Overlay(harness.Form("redirect_uri", ownApp, "state", "s &é",
		"code_challenge", oauth2.S256ChallengeFromVerifier(h.verifier)), pairs).Encode()
}

func (h handoff) exchange(t *testing.T, end *harness.Visit) harness.Request {
	t.Helper()
	response := end.WantAway(t, ownApp)
	expect.Equal(t, "state", response.Get("state"), "s &é")
	return harness.Request{Path: "/api/auth/exchange",
		JSON: object{"code": response.Get("code"), "code_verifier": h.verifier}}
}

// logIn gets first-party tokens for a person.
func (s providerFixture) logIn(t *testing.T, person claims) harness.Tokens {
	t.Helper()
	h := newHandoff()
	end := s.signInFrom(t, s.NewVisitor(t), h.path("upstream", s.id), person)
	return harness.Data[harness.Tokens](t, s.Do(t, h.exchange(t, end)), http.StatusOK)
}

func rolesOf(t *testing.T, server *harness.Server, tokens harness.Tokens) []string {
	t.Helper()
	return harness.Data[harness.User](t, server.Me(t, tokens.AccessToken), http.StatusOK).Roles
}

// wantRefused requires a page with the status and the words, and that the browser got no session cookie.
func wantRefused(t *testing.T, visit *harness.Visit, status int, words string) {
	t.Helper()
	expect.Equal(t, "status of "+visit.Words(t), visit.Status, status)
	expect.Mentions(t, visit.Words(t), words)
	if slices.ContainsFunc(visit.SetCookies, func(c *http.Cookie) bool { return c.Name == "latchkey-session" }) {
		t.Error("the browser was signed in")
	}
}

// newVerifiedUser returns a user with a password and a verified email address.
func newVerifiedUser(t *testing.T, o fixture.OpenID) harness.Person {
	t.Helper()
	user := o.NewPerson(t)
	o.Admin.Must(t, "PATCH "+user.AdminPath(), object{"email_verified": true})
	return user
}

func withQuery(t *testing.T, address string, pairs ...string) string {
	t.Helper()
	parsed, err := url.Parse(address)
	if err != nil {
		t.Fatal(err)
	}
	parsed.RawQuery = fixture.Overlay(parsed.Query(), pairs).Encode()
	return parsed.String()
}
