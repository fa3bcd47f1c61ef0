package upstreams_test

import (
	"crypto/rand"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/conformance/standin"
)

func TestRolesFollowTheProvider(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		s := newProviderFixture(t, site, "--role-claim", "realm_access.roles",
			"--map-role", "ops=operator", "--map-role", "cn=mods,o=x=moderator", "--map-role", "see=viewer")
		person := standin.Person()
		in := func(groups ...string) claims { return person.With(claims{"realm_access": claims{"roles": groups}}) }
		tokens := s.logIn(t, in("ops", "cn=mods,o=x", "SEE", "admin"))
		expect.Equal(t, "at first", tokens.User.Roles, []string{"moderator", "operator", "user"})
		site.Run(t, "role", "grant", tokens.User.Email, "viewer", "moderator")
		// Saving the form with a mapped role ticked does not turn that role into a manually granted one.
		s.Admin.Must(t, "PUT "+harness.Person{Tokens: tokens}.AdminPath()+"/roles",
			fixture.RolesBody("moderator", "operator", "user", "viewer"))
		s.logIn(t, in("ops", "see"))
		s.Put(in())
		tokens = s.Rotate(t, tokens.RefreshToken)
		expect.Equal(t, "by hand", harness.ParseJWT(t, tokens.AccessToken).Roles,
			[]string{"moderator", "user", "viewer"})

		s.Change(func(q *standin.Quirks) { q.NoIDTokenAtRefresh = true })
		s.Put(in("ops"))
		tokens = s.Rotate(t, tokens.RefreshToken)
		expect.Equal(t, "from userinfo", rolesOf(t, s.Server, tokens),
			[]string{"moderator", "operator", "user", "viewer"})

		site.Run(t, "upstream", "delete", "corp")
		s.Me(t, tokens.AccessToken).Want(t, http.StatusUnauthorized)
		expect.Equal(t, "once it is deleted", site.SQL(t, "SELECT role FROM user_roles WHERE user_id > 1 ORDER BY 1"),
			[]string{"moderator", "user", "viewer"})
		addUpstream(t, site, "again", []string{"--type", "oidc", "--issuer", s.Provider.Issuer}, s.Flags(t))
		s.id = "again"
		expect.Equal(t, "added again", s.logIn(t, in()).User.Roles, []string{"moderator", "user", "viewer"})
	})
}

func respondWith(status int, body string) func(*standin.Quirks) {
	return func(q *standin.Quirks) {
		q.Intercept = func(w http.ResponseWriter, _ *http.Request) bool {
			w.Header().Set("Content-Type", "application/json")
			w.Header().Set("Location", "/token")
			w.WriteHeader(status)
			_, _ = w.Write([]byte(body))
			return true
		}
	}
}

func respondNormally(q *standin.Quirks) { q.Intercept = nil }

func TestRecheckRefusalEndsTheSessionAndAnOutageConsumesNoToken(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		s, person := newProviderFixture(t, site), standin.Person()
		visitor := s.signedIn(t, person)
		tokens := s.Obtain(t, visitor, s.App)
		for _, outage := range []func(*standin.Quirks){
			respondWith(http.StatusBadGateway, "<html>"),
			respondWith(http.StatusInternalServerError, `{"error":"invalid_grant"}`),
			respondWith(http.StatusUnauthorized, `{"error":"invalid_client"}`),
			respondWith(http.StatusTooManyRequests, ""),
			respondWith(http.StatusTemporaryRedirect, ""), respondWith(http.StatusOK, strings.Repeat(" ", 2<<20)+"{}"),
		} {
			s.Change(outage)
			s.Do(t, s.App.Refresh(tokens.RefreshToken)).
				WantOAuthError(t, http.StatusServiceUnavailable, "temporarily_unavailable")
			wantRefused(t, s.trySignIn(t, person), http.StatusServiceUnavailable, "try again")
		}
		s.Userinfo(t, tokens.AccessToken).Want(t, http.StatusOK)
		s.Rotate(t, s.SignIn(t, s.Admin.Account).RefreshToken)
		expect.Equal(t, "faults", s.Metrics(t).Sum(t, "latchkey_upstream_faults_total"), 12)

		s.Change(respondNormally)
		tokens = s.Grant(t, s.App.Refresh(tokens.RefreshToken))
		s.Remove(person)
		expect.InvalidGrant(t, s.Do(t, s.App.Refresh(tokens.RefreshToken)))
		s.WantEnded(t, s.App, tokens)
		expect.Equal(t, "the browser is signed in", s.SignedIn(t, visitor), false)

		for _, change := range []claims{{"sub": "another"}, {"iss": "https://another.example"}} {
			s.Change(func(q *standin.Quirks) { q.Tamper = nil })
			first := s.logIn(t, person)
			s.Change(func(q *standin.Quirks) { q.Tamper = change })
			s.Refresh(t, first.RefreshToken).Want(t, http.StatusUnauthorized)
		}
	})
}

func TestOneReplicaAtATimeUsesARotatingToken(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		s := newProviderFixture(t, site)
		replicas := []*harness.Server{s.Server, site.Start(t, harness.Env{"LATCHKEY_ISSUER": s.Server.Issuer})}
		visitor, sessions := s.signedIn(t, standin.Person()), make([]harness.Tokens, 8)
		for i := range sessions {
			sessions[i] = s.Obtain(t, visitor, s.App)
		}
		for range 3 {
			for i, response := range harness.Together(t, replicas, len(sessions), func(i int) harness.Request {
				return s.App.Refresh(sessions[i].RefreshToken)
			}) {
				sessions[i] = harness.Decode[harness.Tokens](t, response.Want(t, http.StatusOK))
			}
		}
	})
}

func TestRecheckAlsoEndsSessionsThatAreNeverRefreshed(t *testing.T) {
	site := harness.SQLite(t)
	s, person := newProviderFixture(t, site), standin.Person()
	s.Server = s.Restart(t, harness.Env{"LATCHKEY_ACCESS_TTL": "1s"})
	visitor := s.signedIn(t, person)
	s.Change(respondWith(http.StatusBadGateway, ""))
	harness.Eventually(t, "the provider is asked", func() bool {
		expect.Equal(t, "signed in during an outage", s.SignedIn(t, visitor), true)
		return strings.Contains(s.Log(), "an upstream failed")
	})
	s.Remove(person)
	s.Change(respondNormally)
	harness.Eventually(t, "the browser is signed out", func() bool { return !s.SignedIn(t, visitor) })

	s.Change(func(q *standin.Quirks) { q.NoRefreshToken = true })
	unchecked := harness.ParseJWT(t, s.logIn(t, person).RefreshToken)
	if life := time.Until(time.Unix(unchecked.ExpiresAt, 0)); life > 24*time.Hour || life < 23*time.Hour {
		t.Errorf("a sign-in that cannot be rechecked lasts %s", life)
	}
}

func TestBackchannelLogoutFromAProvider(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		s, person := newProviderFixture(t, site), standin.Person()
		signIn := func() (harness.Tokens, string) {
			visitor := s.NewVisitor(t)
			sent := visitor.Open(t, "/login/corp")
			callback, sid := s.Approve(t, sent.Away, person)
			visitor.Open(t, "/login/corp/callback?"+callback.Encode())
			return s.Obtain(t, visitor, s.App), sid
		}
		token := func(by *standin.Provider, about claims) string {
			return by.Sign(claims{
				"jti": rand.Text(), "iss": s.Provider.Issuer,
				"events": claims{"http://schemas.openid.net/event/backchannel-logout": claims{}},
			}.With(about))
		}
		send := func(token string, status int) {
			t.Helper()
			s.Do(t, harness.Request{Path: "/login/corp/logout", Form: harness.Form("logout_token", token)}).
				Want(t, status)
		}
		laptop, sid := signIn()
		phone, _ := signIn()
		send(token(standin.Start(t), claims{"sid": sid}), http.StatusBadRequest)
		for _, bad := range []claims{
			{}, {"sid": sid, "nonce": "n"}, {"sid": sid, "events": nil}, {"sid": sid, "aud": "another"},
			{"sid": sid, "iss": "https://another.example"}, {"sid": sid, "iat": time.Now().Add(-time.Hour).Unix()},
		} {
			send(token(s.Provider, bad), http.StatusBadRequest)
		}
		s.Userinfo(t, laptop.AccessToken).Want(t, http.StatusOK)

		send(token(s.Provider, claims{"sid": sid}), http.StatusOK)
		s.WantEnded(t, s.App, laptop)
		phone = s.Grant(t, s.App.Refresh(phone.RefreshToken))
		everywhere := token(s.Provider, claims{"sub": person["sub"]})
		send(everywhere, http.StatusOK)
		s.WantEnded(t, s.App, phone)
		later, _ := signIn()
		send(everywhere, http.StatusOK)
		s.Userinfo(t, later.AccessToken).Want(t, http.StatusOK)
	})
}
