// Package apikeys_test tests API keys: how they are made, what accepts them, and what ends them.
package apikeys_test

import (
	"errors"
	"log/slog"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/verifier"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }

type object = map[string]any

const (
	exchangeGrant   = "urn:ietf:params:oauth:grant-type:token-exchange"
	accessTokenType = "urn:ietf:params:oauth:token-type:access_token"
	// ordersV2 is the second audience of the API orders.
	ordersV2 = "https://v2.orders.test"
)

// stage is a server with an admin, an API that takes keys, and that API's verifier.
type stage struct {
	*harness.Server
	site     *harness.Site
	admin    harness.Person
	api      harness.Client
	audience string
	verifier *verifier.Verifier
}

func newStage(t *testing.T, site *harness.Site) stage {
	t.Helper()
	site.Env["LATCHKEY_FETCH_ALLOW"] = "127.0.0.1" // An organisation's upstream must reach the stand-in provider.
	s := stage{Server: site.Start(t), site: site}
	s.admin = s.NewPerson(t)
	return s.withAPI(t, "orders", "--audience "+ordersV2)
}

// withAPI returns the stage for a new API, whose audience is https://ID.test.
func (s stage) withAPI(t *testing.T, id, flags string) stage {
	t.Helper()
	s.audience = "https://" + id + ".test"
	s.api = s.site.CreateClient(t, id,
		"--type api --api-keys --scope read,write,roles --audience "+s.audience+" "+flags)
	s.verifier = s.newVerifier(t, s.audience)
	return s
}

func (s stage) newVerifier(t *testing.T, audience string) *verifier.Verifier {
	t.Helper()
	v, err := verifier.New(t.Context(), verifier.Config{
		Issuer: s.Issuer, Audiences: []string{audience}, ClientID: s.api.ID, ClientSecret: s.api.Secret, APIKeys: true,
		HTTPClient: s.AsIssuer(), Logger: slog.New(slog.DiscardHandler),
	})
	must.Succeed(t, err)
	t.Cleanup(v.Close)
	return v
}

// run runs subtests in parallel, because many of them wait for the server's caches.
func (s stage) run(t *testing.T, subtests map[string]func(stage, *testing.T)) {
	for name, subtest := range subtests {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			subtest(s, t)
		})
	}
}

type apiKey struct {
	ID, Key, Hint, Name, API string
	Scopes                   []string
	UserID                   int64      `json:"user_id"`
	OrgID                    string     `json:"org_id"`
	CreatedAt                time.Time  `json:"created_at"`
	ExpiresAt                time.Time  `json:"expires_at"`
	LastUsedAt               *time.Time `json:"last_used_at"`
}

const ownKeys = "/api/auth/api-keys"

// organisation has the domain SLUG.example.
type organisation struct{ ID, Slug string }

func (o organisation) keys() string      { return "/api/orgs/" + o.Slug + "/api-keys" }
func (o organisation) adminPath() string { return "/api/admin/orgs/" + o.Slug }

func (s stage) newOrg(t *testing.T) organisation {
	t.Helper()
	slug := "org-" + strings.ToLower(strings.ReplaceAll(harness.NewAccount().Username, "_", ""))
	return harness.Data[organisation](t, s.admin.Call(t, "POST /api/admin/orgs",
		object{"slug": slug, "domains": []string{slug + ".example"}}), http.StatusCreated)
}

func (s stage) setMember(t *testing.T, org organisation, user harness.Person, role string) harness.Person {
	t.Helper()
	s.admin.Must(t, "PUT "+org.adminPath()+"/members/"+user.ID(), fixture.RolesBody(role))
	return user
}

// newUserAt returns a user with a verified email address at a domain.
func (s stage) newUserAt(t *testing.T, domain string) harness.Person {
	t.Helper()
	account := harness.Account{Email: harness.NewAccount().Username + "@" + domain, Password: harness.NewSecret()}
	s.admin.Call(t, "POST /api/admin/users",
		object{"email": account.Email, "password": account.Password, "email_verified": true}).
		Want(t, http.StatusCreated)
	return s.PersonOf(t, account)
}

// keyRequest asks for a key at a path. Only the admin API needs no password.
func (s stage) keyRequest(by harness.Person, path string, scopes ...string) harness.Request {
	body := object{"api": s.api.ID}
	if scopes != nil {
		body["scopes"] = scopes
	}
	if !strings.HasPrefix(path, "/api/admin") {
		body["password"] = by.Password
	}
	return by.Request("POST "+path, body)
}

func (s stage) newKey(t *testing.T, by harness.Person, path string, scopes ...string) apiKey {
	t.Helper()
	return harness.Data[apiKey](t, s.Do(t, s.keyRequest(by, path, scopes...)), http.StatusCreated)
}

func list(t *testing.T, by harness.Person, path string) []apiKey {
	t.Helper()
	return harness.Data[struct {
		Keys []apiKey `json:"api_keys"`
	}](t, by.Call(t, "GET "+path, nil), http.StatusOK).Keys
}

func exchangeParameters(key string, pairs ...string) []string {
	return append([]string{"grant_type", exchangeGrant, "subject_token", key, "subject_token_type", accessTokenType},
		pairs...)
}

// exchange is the request of a key's holder, who has no client.
func exchange(key string, pairs ...string) harness.Request {
	return harness.Request{Path: "/oauth2/token", Form: harness.Form(exchangeParameters(key, pairs...)...)}
}

func (s stage) forward(bearer, query string) harness.Request {
	return harness.Request{Path: "/forward-auth?audience=" + s.audience + query, Bearer: bearer}
}

func (s stage) verify(t *testing.T, text string) *verifier.Claims {
	t.Helper()
	claims, err := s.verifier.Verify(t.Context(), text)
	must.Succeed(t, err)
	return claims
}

// credentials are a key, and a token for which it was exchanged.
type credentials struct{ key, token string }

// wantWorking requires that everything accepts a key and a new token for it.
func (s stage) wantWorking(t *testing.T, key string) credentials {
	t.Helper()
	held := credentials{key, s.Grant(t, exchange(key)).AccessToken}
	for _, text := range []string{held.key, held.token} {
		expect.Equal(t, "active", s.Introspect(t, s.api, text).Active, true)
		s.Do(t, s.forward(text, "")).Want(t, http.StatusOK)
		s.verify(t, text)
	}
	return held
}

// wantRefused requires that whatever asks the server refuses a key and its token.
func (s stage) wantRefused(t *testing.T, held credentials) {
	t.Helper()
	for _, text := range []string{held.key, held.token} {
		s.Do(t, s.api.Introspect(text)).WantJSON(t, http.StatusOK, `{"active": false}`)
		s.Do(t, s.forward(text, "")).Want(t, http.StatusUnauthorized)
	}
	s.Do(t, exchange(held.key)).WantOAuthError(t, http.StatusBadRequest, "invalid_request")
	_, err := s.verifier.Verify(t.Context(), held.key)
	expect.Equal(t, "the verifier refuses the key", errors.Is(err, verifier.ErrInvalid), true)
}

// wantEnded is wantRefused, and also requires that the feed revokes the token.
func (s stage) wantEnded(t *testing.T, held credentials) {
	t.Helper()
	s.wantRefused(t, held)
	s.awaitRevoked(t, held.token)
}

func (s stage) awaitRevoked(t *testing.T, token string) {
	t.Helper()
	harness.Eventually(t, "the feed revokes the token", func() bool {
		_, err := s.verifier.Verify(t.Context(), token)
		return errors.Is(err, verifier.ErrRevoked)
	})
}
