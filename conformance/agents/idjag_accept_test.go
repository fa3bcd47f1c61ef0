package agents_test

import (
	"crypto/rand"
	"encoding/json"
	"maps"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/conformance/standin"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

const (
	idJAGType = "oauth-id-jag+jwt"
	jwtBearer = "urn:ietf:params:oauth:grant-type:jwt-bearer"
)

type fields = standin.Claims

// acceptor is a server whose client "agent" redeems the ID-JAGs of a fake provider.
type acceptor struct {
	fixture.OpenID
	provider   *standin.Provider
	agent, api harness.Client
}

func newAcceptor(t *testing.T, site *harness.Site) acceptor {
	t.Helper()
	site.Env["LATCHKEY_FETCH_ALLOW"] = "127.0.0.1"
	return acceptor{
		provider: standin.Start(t),
		api:      site.CreateClient(t, "tools", "--type api --audience "+tools),
		agent: site.CreateClient(t, "agent", "--grant jwt_bearer,refresh_token --audience "+tools+" --audience "+stock+
			" --scope openid,offline_access,tools:read,tools:write"),
		OpenID: fixture.NewOpenID(t, site),
	}
}

func (a acceptor) addUpstream(t *testing.T, id string, more fields) {
	t.Helper()
	a.Admin.Call(t, "POST /api/admin/upstreams", fields{
		"id": id, "type": "oidc", "issuer": a.provider.Issuer, "client_id": standin.ClientID,
		"client_secret": a.provider.Secret, "accept_assertions": true,
	}.With(more)).Want(t, http.StatusCreated)
}

// signIn signs a person in through an upstream, which creates or finds their account.
func (a acceptor) signIn(t *testing.T, upstreamID string, person fields) fields {
	t.Helper()
	visitor := a.NewVisitor(t)
	page := visitor.Open(t, "/login/"+upstreamID)
	if page.Away == nil { // An organisation's provider is shown first.
		page = page.Submit(t)
	}
	callback, _ := a.provider.Approve(t, page.Away, person)
	visitor.Open(t, page.Away.Query().Get("redirect_uri")+"?"+callback.Encode()).WantPage(t, "/")
	return person
}

func personAt(domain string) fields {
	return standin.Person().With(fields{"email": strings.ToLower(rand.Text()) + "@" + domain})
}

func (a acceptor) claims(person, changes fields) fields {
	claims := fields{
		"sub": person["sub"], "aud": a.Issuer, "client_id": a.agent.ID, "jti": rand.Text(), "resource": tools,
		"scope": "tools:read",
	}
	maps.Copy(claims, changes) // The provider leaves out a claim that is nil.
	return claims
}

func (a acceptor) assertion(person, changes fields) string {
	return a.provider.SignTyped(idJAGType, a.claims(person, changes))
}

func redeem(by harness.Client, assertion string, pairs ...string) harness.Request {
	return by.Post("/oauth2/token", append(pairs, "grant_type", jwtBearer, "assertion", assertion)...)
}

func (a acceptor) token(t *testing.T, person fields, pairs ...string) string {
	t.Helper()
	return a.Grant(t, redeem(a.agent, a.assertion(person, nil), pairs...)).AccessToken
}

func (a acceptor) wantRefused(t *testing.T, assertion, reason string, pairs ...string) {
	t.Helper()
	refused := a.Do(t, redeem(a.agent, assertion, pairs...)).WantOAuthError(t, http.StatusBadRequest, "invalid_grant")
	expect.Mentions(t, refused.Description, reason)
}

func (a acceptor) wantActive(t *testing.T, token string, active bool) {
	t.Helper()
	expect.Equal(t, "active", a.Introspect(t, a.api, token).Active, active)
}

func TestAnUpstreamsAssertionIsChecked(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		a := newAcceptor(t, site)
		a.addUpstream(t, "corp", fields{"domains": []string{"corp.test"}, "trust_email": true})
		person, now := a.signIn(t, "corp", personAt("corp.test")), time.Now().Unix()
		users := site.Count(t, "users")

		t.Run("a valid one gives an access token and nothing else", func(t *testing.T) {
			response := a.Do(t, redeem(a.agent, a.assertion(person, fields{
				"scope": "openid offline_access tools:read unknown", "auth_time": now - 600, "amr": []string{"mfa"},
			}))).Want(t, http.StatusOK)
			expect.SameSet(t, "members", expect.Members(t, response.Body), "access_token", "token_type", "expires_in",
				"scope")
			got := a.Introspect(t, a.api, response.Text(t, "access_token"))
			expect.Equal(t, "claims", []string{got.Subject, got.ClientID, got.Scope}, []string{
				site.SQL(t, "SELECT id FROM users WHERE email = $1", person["email"])[0], "agent", "tools:read",
			})
			claims := harness.ParseJWT(t, response.Text(t, "access_token"))
			expect.SameSet(t, "audience", claims.Audience, tools)
			expect.SameSet(t, "amr", claims.Methods, "fed")
			expect.Equal(t, "auth_time", claims.AuthTime, now-600)
			expect.Equal(t, "auth_time if unknown", harness.ParseJWT(t, a.token(t, person)).AuthTime, 0)
			expect.Mentions(t, site.Run(t, "audit", "list", "--action", "login.succeeded").Stdout,
				"via corp by assertion")
			expect.Equal(t, "tokens counted",
				a.Metrics(t).Sum(t, "latchkey_tokens_issued_total", `grant="jwt_bearer"`), 2)
		})

		// This comes before any forgery, after which the keys are not fetched again for a while.
		t.Run("a new key works at once, and unknown claims are ignored", func(t *testing.T) {
			withdrawn := a.assertion(person, nil)
			a.provider.RotateKey(t)
			a.Grant(t, redeem(a.agent, a.assertion(person, fields{
				"email": person["email"], "nbf": now, "tenant": "corp", "sub_profile": "user",
				"act": fields{"sub": "agent-at-corp"},
			})))
			a.wantRefused(t, withdrawn, "not signed by an upstream")
		})

		t.Run("claims", func(t *testing.T) {
			for _, c := range []struct {
				reason  string
				changes fields
			}{
				{"only aud", fields{"aud": a.Issuer + "/"}}, {"only aud", fields{"aud": a.Issuer + "/oauth2/token"}},
				{"only aud", fields{"aud": []string{a.Issuer, closed}}}, {"only aud", fields{"aud": nil}},
				{"client_id 'app'", fields{"client_id": "app"}}, {"not this client", fields{"client_id": nil}},
				{"a jti", fields{"jti": nil}}, {"a sub", fields{"sub": "a\x00b"}},
				{"within an hour", fields{"exp": nil}}, {"within an hour", fields{"iat": nil}},
				{"within an hour", fields{"exp": now + 7200}}, {"within an hour", fields{"iat": now - 7200}},
				{"expired", fields{"iat": now - 400, "exp": now - 100}},
				{"not valid yet", fields{"nbf": now + 1800, "exp": now + 2000}},
				{"not valid yet", fields{"iat": now + 1800, "exp": now + 2000}},
				{"malformed", fields{"scope": 5}}, {"8 KiB", fields{"padding": strings.Repeat("x", 8<<10)}},
				{"not signed by an upstream", fields{"iss": closed}},
				{"issued by this server", fields{"iss": a.Issuer}},
				{"client's audiences", fields{"resource": closed}},
				{"client's audiences", fields{"resource": []string{tools, closed}}},
				{"other than a DPoP key", fields{"cnf": fields{"x5t#S256": "x"}}},
				{"no user", fields{"sub": "unknown", "email": person["email"]}},
				{"no user", fields{"email": "moved@elsewhere.test"}},
			} {
				a.wantRefused(t, a.assertion(person, c.changes), c.reason)
			}
			expect.Equal(t, "users", site.Count(t, "users"), users)
			a.Grant(t, redeem(a.agent, a.provider.SignTyped("application/"+idJAGType,
				a.claims(person, fields{"aud": []string{a.Issuer}, "resource": []string{tools, stock}}))))
			expect.Mentions(t, site.Run(t, "client", "show", "agent").Stdout, "jwt_bearer")
			harness.Eventually(t, "the refusal is listed", func() bool {
				return strings.Contains(site.Run(t, "client", "refusals", "agent").Stdout, "--audience "+closed)
			})
		})

		t.Run("no other JWT passes as one", func(t *testing.T) {
			a.wantRefused(t, a.provider.Sign(a.claims(person, nil)), "typ")
			for _, typ := range []string{"JWT", "at+jwt", "logout+jwt"} {
				a.wantRefused(t, a.provider.SignTyped(typ, a.claims(person, nil)), "typ")
			}
			a.wantRefused(t, a.token(t, person), "typ")
			forger := standin.Start(t)
			for _, subject := range []fields{person, standin.Person()} {
				a.wantRefused(t, forger.SignTyped(idJAGType, a.claims(subject, fields{"iss": a.provider.Issuer})),
					"not signed by an upstream")
			}
			a.Do(t, redeem(a.agent, "")).WantOAuthError(t, http.StatusBadRequest, "invalid_request")
			a.Do(t, redeem(a.App, a.assertion(person, fields{"client_id": a.App.ID}))).
				WantOAuthError(t, http.StatusBadRequest, "unauthorized_client")
		})

		t.Run("it is no workload's credential", func(t *testing.T) {
			job := site.CreateClient(t, "job", "--type service --workload-issuer "+a.provider.Issuer+
				" --workload-subject "+person.Text("sub"))
			a.Grant(t, withAssertion(job.Credentials(), a.provider.Sign(a.claims(person, nil))))
			a.Do(t, withAssertion(job.Credentials(), a.assertion(person, nil))).
				WantOAuthError(t, http.StatusUnauthorized, "invalid_client")
		})

		t.Run("a request narrows and never widens", func(t *testing.T) {
			wide := a.assertion(person, fields{"scope": "tools:read tools:write", "resource": []string{tools, stock}})
			got := harness.ParseJWT(t,
				a.Grant(t, redeem(a.agent, wide, "scope", "tools:write", "resource", stock)).AccessToken)
			expect.Equal(t, "narrowed", append(got.Audience, got.Scope), []string{stock, "tools:write"})
			narrow := a.assertion(person, nil)
			a.Do(t, redeem(a.agent, narrow, "scope", "tools:write")).
				WantOAuthError(t, http.StatusBadRequest, "invalid_scope")
			a.Do(t, redeem(a.agent, narrow, "resource", stock)).
				WantOAuthError(t, http.StatusBadRequest, "invalid_target")
			a.Grant(t, redeem(a.agent, narrow)) // A refusal has not consumed it.
			a.Do(t, redeem(a.agent, a.assertion(person, fields{"scope": "unknown"}))).
				WantOAuthError(t, http.StatusBadRequest, "invalid_scope")
			bare := a.assertion(person, fields{"scope": nil, "resource": nil})
			a.Do(t, redeem(a.agent, bare, "resource", closed)).
				WantOAuthError(t, http.StatusBadRequest, "invalid_target")
			got = harness.ParseJWT(t, a.Grant(t, redeem(a.agent, bare)).AccessToken)
			expect.Equal(t, "defaults", append(got.Audience, got.Scope), []string{tools, stock, ""})
		})

		t.Run("it does not replace the user's second factor", func(t *testing.T) {
			account := harness.StrongAccount()
			account.Email = personAt("corp.test").Text("email")
			a.Register(t, account).Want(t, http.StatusCreated)
			user := a.PersonOf(t, account)
			a.Admin.Must(t, "PATCH "+user.AdminPath(), fields{"email_verified": true})
			person := a.signIn(t, "corp", standin.Person().With(fields{"email": account.Email}))
			a.token(t, person)
			user.Enroll(t)
			expect.InvalidGrant(t, a.Do(t, redeem(a.agent, a.assertion(person, fields{"amr": []string{"mfa"}}))))
		})

		t.Run("a bound one needs its key", func(t *testing.T) {
			key := fixture.NewSigner(t)
			bound := a.assertion(person, fields{"cnf": fields{"jkt": key.Thumbprint(t)}})
			a.wantRefused(t, bound, "bound to a key")
			expect.InvalidGrant(t, a.Do(t, fixture.NewSigner(t).Prove(t, a.Server, redeem(a.agent, bound))))
			response := a.Do(t, key.Prove(t, a.Server, redeem(a.agent, bound))).Want(t, http.StatusOK)
			expect.Equal(t, "token type", response.Text(t, "token_type"), "DPoP")
		})

		t.Run("it works once on all replicas", func(t *testing.T) {
			once := a.assertion(person, nil)
			responses := harness.Together(t, []*harness.Server{a.Server, site.Start(t)}, 6,
				func(int) harness.Request { return redeem(a.agent, once) })
			expect.Statuses(t, responses, map[int]int{http.StatusOK: 1, http.StatusBadRequest: 5})
			a.wantRefused(t, once, "used before")
		})
	})
}

func TestATokenFromAnAssertionEnds(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		site.Env["TEST_CONFLICTS"] = "off" // It would repeat each of the many grants 17 times.
		a := newAcceptor(t, site)
		a.addUpstream(t, "corp", fields{"map_roles": []string{"staff=operator"}})
		v := feedVerifier(t, a.Server, a.api, tools)
		endsBy := func(t *testing.T, end func(person fields)) fields {
			t.Helper()
			person := a.signIn(t, "corp", standin.Person())
			token := a.token(t, person)
			_, err := v.Verify(t.Context(), token)
			must.Succeed(t, err)
			end(person)
			a.wantActive(t, token, false)
			awaitRevoked(t, v, token)
			return person
		}

		t.Run("when the user is disabled", func(t *testing.T) {
			person := endsBy(t, func(person fields) {
				a.Admin.Must(t, "PATCH /api/admin/users/"+person.Text("email"), fields{"disabled": true})
			})
			a.wantRefused(t, a.assertion(person, nil), "disabled")
		})
		t.Run("at the provider's logout", func(t *testing.T) {
			endsBy(t, func(person fields) {
				a.Do(t, harness.Request{Path: "/login/corp/logout", Form: harness.Form("logout_token",
					a.provider.Sign(fields{
						"sub": person["sub"], "jti": rand.Text(),
						"events": fields{"http://schemas.openid.net/event/backchannel-logout": fields{}},
					}))}).Want(t, http.StatusOK)
			})
		})
		t.Run("when 50 newer ones are live", func(t *testing.T) {
			var second string
			endsBy(t, func(person fields) {
				second = a.token(t, person)
				for range 49 {
					a.token(t, person)
				}
			})
			a.wantActive(t, second, true)
		})
		t.Run("a mapped role does not outlast its group", func(t *testing.T) {
			person := a.signIn(t, "corp", standin.Person().With(fields{"groups": []string{"staff"}}))
			roles := func() string {
				a.token(t, person)
				return string(a.Admin.Must(t, "GET /api/admin/users/"+person.Text("email"), nil).Body)
			}
			expect.Mentions(t, roles(), `"operator"`)
			a.provider.Put(person.With(fields{"groups": []string{}}))
			expect.Omits(t, roles(), `"operator"`)
		})
		t.Run("when the upstream stops accepting assertions", func(t *testing.T) {
			person := endsBy(t, func(fields) { site.Run(t, "upstream", "edit", "corp", "--accept-assertions=false") })
			a.wantRefused(t, a.assertion(person, nil), "--accept-assertions")
			site.Run(t, "upstream", "edit", "corp", "--accept-assertions")
		})
		t.Run("an outage of the provider consumes nothing", func(t *testing.T) {
			assertion := a.assertion(a.signIn(t, "corp", standin.Person()), nil)
			a.Admin.Must(t, "PATCH /api/admin/upstreams/corp", fields{"name": "Corp"}) // This drops the cached keys.
			a.provider.Change(func(q *standin.Quirks) {
				q.Intercept = func(http.ResponseWriter, *http.Request) bool { panic(http.ErrAbortHandler) }
			})
			a.Do(t, redeem(a.agent, assertion)).
				WantOAuthError(t, http.StatusServiceUnavailable, "temporarily_unavailable")
			a.provider.Change(func(q *standin.Quirks) { q.Intercept = nil })
			a.Grant(t, redeem(a.agent, assertion))
		})
		t.Run("a provider that hangs delays no other upstream", func(t *testing.T) {
			other := a
			other.provider = standin.Start(t)
			other.addUpstream(t, "other", nil)
			waiting := redeem(a.agent, a.assertion(a.signIn(t, "corp", standin.Person()), nil))
			person := other.signIn(t, "other", standin.Person())
			a.Admin.Must(t, "PATCH /api/admin/upstreams/corp", fields{"name": "Slow"})
			asked, release := make(chan struct{}, 1), make(chan struct{})
			a.provider.Change(func(q *standin.Quirks) {
				q.Intercept = func(http.ResponseWriter, *http.Request) bool {
					a.provider.Change(func(q *standin.Quirks) { q.Intercept = nil })
					asked <- struct{}{}
					<-release
					return false
				}
			})
			var request sync.WaitGroup
			defer request.Wait()
			defer close(release)
			request.Go(func() { _, _ = a.Try(waiting) })
			harness.Eventually(t, "the provider is asked", func() bool { return len(asked) > 0 })
			other.token(t, person)
		})
		t.Run("when the upstream is deleted", func(t *testing.T) {
			endsBy(t, func(fields) { a.Admin.Must(t, "DELETE /api/admin/upstreams/corp", nil) })
		})
	})
}

func TestAnOrganisationsAssertionStaysInThatOrganisation(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		a := newAcceptor(t, site)
		for _, slug := range []string{"acme", "rival"} { // Both name the same issuer.
			a.Admin.Call(t, "POST /api/admin/orgs", fields{"slug": slug, "domains": []string{slug + ".test"}}).
				Want(t, http.StatusCreated)
			a.addUpstream(t, slug, fields{"org": slug})
		}
		wantOrg := func(t *testing.T, token, slug string) {
			t.Helper()
			expect.Mentions(t, string(harness.ParseJWT(t, token).Payload), `"org_slug":"`+slug+`"`)
		}
		ann, bob := a.signIn(t, "acme", personAt("acme.test")), a.signIn(t, "rival", personAt("rival.test"))
		membership := func(slug string, person fields) string {
			return " /api/admin/orgs/" + slug + "/members/" + person.Text("email")
		}

		t.Run("the identity selects the organisation", func(t *testing.T) {
			a.Admin.Call(t, "PUT"+membership("rival", ann), fixture.RolesBody("member"))
			expect.Mentions(t, site.Run(t, "org", "member", "list", "rival").Stdout, ann.Text("email"))
			a.Admin.Must(t, "PATCH /api/admin/orgs/acme", fields{"require_sso": true})
			wantOrg(t, a.token(t, ann), "acme")
			wantOrg(t, a.token(t, bob), "rival")
			a.wantRefused(t, a.assertion(ann, nil), "no user", "organization", "rival")
			a.wantRefused(t, a.assertion(ann, fields{"aud_tenant": "rival"}), "no user")

			twin := a.signIn(t, "acme", personAt("acme.test"))
			a.signIn(t, "rival", personAt("rival.test").With(fields{"sub": twin["sub"]}))
			a.wantRefused(t, a.assertion(twin, nil), "several organisations")
			wantOrg(t, a.token(t, twin, "organization", "rival"), "rival")
			forAcme := a.assertion(twin, fields{"aud_tenant": "acme"})
			a.wantRefused(t, forAcme, "must equal", "organization", "rival")
			wantOrg(t, a.Grant(t, redeem(a.agent, forAcme, "organization", "acme")).AccessToken, "acme")
			wantOrg(t, a.Grant(t, redeem(a.agent, a.assertion(twin, fields{"aud_tenant": "rival"}))).AccessToken,
				"rival")
		})
		t.Run("the organisation's rules apply", func(t *testing.T) {
			a.Admin.Must(t, "PATCH /api/admin/orgs/rival", fields{"require_mfa": true})
			expect.InvalidGrant(t, a.Do(t, redeem(a.agent, a.assertion(bob, nil))))
			a.Admin.Must(t, "PATCH /api/admin/orgs/rival", fields{"require_mfa": false})
			a.token(t, bob)
		})
		t.Run("an untested connection and a privileged account are refused", func(t *testing.T) {
			site.SQL(t, "UPDATE org_upstreams SET active = false, updated_at = 1 WHERE id = 'rival'")
			a.wantRefused(t, a.assertion(bob, nil), "no user")
			site.SQL(t, "UPDATE org_upstreams SET active = true, updated_at = 2 WHERE id = 'rival'")
			a.token(t, bob)
			site.Run(t, "role", "grant", bob.Text("email"), "operator")
			a.wantRefused(t, a.assertion(bob, nil), "no user")
		})
		t.Run("a removal ends the token, and no assertion undoes it", func(t *testing.T) {
			relay := site.CreateClient(t, "relay",
				"--type api --grant token_exchange --audience "+tools+" --exchange-to "+tools)
			v, token := feedVerifier(t, a.Server, a.api, tools), a.token(t, ann)
			exchanged := a.Grant(t, exchange(relay, token)).AccessToken
			wantOrg(t, exchanged, "acme")
			a.Admin.Must(t, "PATCH /api/admin/orgs/acme", fields{"auto_join": true})
			a.Admin.Must(t, "DELETE"+membership("acme", ann), nil)
			for _, token := range []string{token, exchanged} {
				a.wantActive(t, token, false)
				awaitRevoked(t, v, token)
			}
			a.wantRefused(t, a.assertion(ann, nil), "member")
		})
		t.Run("a deactivation by SCIM ends the token, and refuses the next assertion", func(t *testing.T) {
			person := a.signIn(t, "acme", personAt("acme.test"))
			var connection struct{ Token string }
			must.Succeed(t, json.Unmarshal(
				[]byte(site.Run(t, "scim", "add", "--id", "acme", "--org", "acme", "--json").Stdout), &connection))
			v, token, next := feedVerifier(t, a.Server, a.api, tools), a.token(t, person), a.assertion(person, nil)
			a.Do(t, harness.Request{Path: "/scim/v2/Users", Bearer: connection.Token, JSON: fields{
				"schemas":  []string{"urn:ietf:params:scim:schemas:core:2.0:User"},
				"userName": person["email"], "active": false,
			}}).Want(t, http.StatusCreated)
			a.wantActive(t, token, false)
			awaitRevoked(t, v, token)
			expect.InvalidGrant(t, a.Do(t, redeem(a.agent, next)))
		})
		t.Run("with the server's upstream, only a trusted agent chooses the organisation", func(t *testing.T) {
			a.addUpstream(t, "own", fields{"domains": []string{"own.test"}})
			person := a.signIn(t, "own", personAt("own.test"))
			site.Run(t, "org", "create", "--slug", "own-org")
			site.Run(t, "org", "member", "add", "own-org", person.Text("email"))
			as := func(id, flags string) acceptor {
				other := a
				other.agent = site.CreateClient(t, id,
					"--grant jwt_bearer --org-mode optional --scope tools:read --audience "+tools+flags)
				return other
			}
			plain, trusted := as("plain", ""), as("trusted", " --trusted")
			plain.wantRefused(t, plain.assertion(person, nil), "has not allowed", "organization", "own-org")
			named := plain.assertion(person, fields{"aud_tenant": "own-org"})
			wantOrg(t, a.Grant(t, redeem(plain.agent, named)).AccessToken, "own-org")
			wantOrg(t, trusted.token(t, person, "organization", "own-org"), "own-org")
			a.Admin.Must(t, "DELETE /api/admin/upstreams/own", nil)
		})
		t.Run("an assertion joins nobody by domain", func(t *testing.T) {
			a.addUpstream(t, "corp", fields{"domains": []string{"late.test"}})
			person := a.signIn(t, "corp", personAt("late.test"))
			a.Admin.Call(t, "POST /api/admin/orgs",
				fields{"slug": "late", "domains": []string{"late.test"}, "auto_join": true}).Want(t, http.StatusCreated)
			a.token(t, person)
			expect.Omits(t, site.Run(t, "org", "member", "list", "late").Stdout, person.Text("email"))
			a.signIn(t, "corp", person)
			expect.Mentions(t, site.Run(t, "org", "member", "list", "late").Stdout, person.Text("email"))
		})
	})
}
