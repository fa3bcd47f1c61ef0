package admin_test

import (
	"encoding/json"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/oauth2"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/conformance/standin"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

const (
	banner             = "You are impersonating"
	impersonationWhy   = "Ticket <7>"
	firstPartyCallback = "https://own.test/signed-in" // Nothing connects to this URL.
)

var impersonationOn = harness.Env{"LATCHKEY_IMPERSONATION": "on", "LATCHKEY_APP_REDIRECT_URIS": firstPartyCallback}

func askToImpersonate(t *testing.T, by, user harness.Person) *harness.Response {
	t.Helper()
	return by.Call(t, "POST "+user.AdminPath()+"/impersonate", object{"reason": impersonationWhy})
}

func impersonationLink(t *testing.T, by, user harness.Person) string {
	t.Helper()
	return askToImpersonate(t, by, user).Want(t, http.StatusOK).Text(t, "data", "url")
}

// impersonate returns a browser in which by is signed in as the user.
func (b backEnd) impersonate(t *testing.T, by, user harness.Person) *harness.Visitor {
	t.Helper()
	browser := b.NewVisitor(t)
	browser.Open(t, impersonationLink(t, by, user)).WantPage(t, "/account")
	return browser
}

func (b backEnd) openApp(t *testing.T, browser *harness.Visitor, app harness.Client, scope string) harness.Tokens {
	t.Helper()
	flow := fixture.NewCodeFlow(app, "scope", scope)
	return b.Grant(t, flow.Redeem(flow.Code(t, browser.Open(t, flow.Path()))))
}

// handOff returns the JSON API's tokens for an impersonating browser.
func (b backEnd) handOff(t *testing.T, browser *harness.Visitor) harness.Tokens {
	t.Helper()
	verifier := oauth2.GenerateVerifier()
	end := browser.Open(t, "/login/app?"+harness.Form("redirect_uri", firstPartyCallback,
		"code_challenge", oauth2.S256ChallengeFromVerifier(verifier)).Encode())
	return harness.Data[harness.Tokens](t, b.Do(t, harness.Request{
		Path: "/api/auth/exchange",
		JSON: object{"code": end.WantAway(t, firstPartyCallback).Get("code"), "code_verifier": verifier},
	}), http.StatusOK)
}

type actClaim struct {
	Subject string    `json:"sub"`
	Act     *actClaim `json:"act"`
}

// actorsIn returns the chain of actors in a JSON object of claims, the outermost first.
func actorsIn(t *testing.T, claims []byte) (actors []string) {
	t.Helper()
	var parsed actClaim
	must.Succeed(t, json.Unmarshal(claims, &parsed))
	for actor := parsed.Act; actor != nil; actor = actor.Act {
		actors = append(actors, actor.Subject)
	}
	return actors
}

func TestImpersonation(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		const otherServer = "https://auth.other.test"
		b := newBackEnd(t, site, impersonationOn, harness.Env{"LATCHKEY_FETCH_ALLOW": "127.0.0.1"})
		fields := accountApp()
		fields["assert_to"] = []string{otherServer + "=app"}
		app := b.newClient(t, fields)
		newSupport := func(t *testing.T) harness.Person {
			return fixture.NewUserWith(t, b.Server, b.admin, "user:read", "user:impersonate")
		}
		support := newSupport(t)

		inParallel(t, "a link works once, and the user and the audit log see it", func(t *testing.T) {
			user := b.NewPerson(t)
			link, browser := impersonationLink(t, support, user), b.SignedInVisitor(t, support.Account)
			own := browser.Clone(t)
			b.Do(t, harness.Request{Method: http.MethodHead, Path: strings.TrimPrefix(link, b.Issuer)})
			expect.Mentions(t, browser.Open(t, link).WantPage(t, "/account").Words(t), banner+" "+user.Email)
			own.Open(t, "/account").WantPage(t, "/login")
			for _, bad := range []string{link, "/impersonate", "/impersonate?token=x"} {
				expect.ErrorPage(t, b.NewVisitor(t).Open(t, bad), http.StatusNotFound, "Create a new one")
			}
			b.openApp(t, browser, app, "openid")
			for action, detail := range map[string]string{
				"impersonation.requested": impersonationWhy, "impersonation.started": impersonationWhy,
				"session.granted": "openid",
			} {
				expect.Equal(t, action, b.eventsAbout(t, user, action),
					[]attributedEvent{{Action: action, ActorType: "user", ActorID: support.User.ID, Detail: detail}})
			}
			expect.Equal(t, "logins", len(b.eventsAbout(t, user, "login.succeeded")), 1)

			expect.Mentions(t, string(user.Must(t, "GET /api/auth/sessions", nil).Body),
				`"impersonator":"`+support.ID()+`"`)
			usersBrowser := b.SignedInVisitor(t, user.Account)
			sessions := usersBrowser.Open(t, "/account/sessions")
			expect.Mentions(t, sessions.Words(t), "has signed in as you")
			expect.Omits(t, sessions.Words(t), banner)
			posts := sessions.Posts(t)
			usersBrowser.Send(t, posts[len(posts)-1]) // This form ends the other sessions.
			browser.Open(t, "/account").WantPage(t, "/login")
		})

		inParallel(t, "refusals", func(t *testing.T) {
			user := b.NewPerson(t)
			lacksPermission(t, askToImpersonate(t, fixture.NewUserWith(t, b.Server, b.admin, "user:manage"), user))
			lacksPermission(t, askToImpersonate(t, support, b.admin))
			lacksPermission(t, askToImpersonate(t, support, support))
			for _, reason := range []string{"", " ", "two\nlines", strings.Repeat("é", 501)} {
				expect.Invalid(t, support.Call(t, "POST "+user.AdminPath()+"/impersonate", object{"reason": reason}))
			}
			expired := impersonationLink(t, support, user)
			site.SQL(t, "UPDATE tickets SET expires_at = 1 WHERE user_id = $1", user.User.ID)
			b.NewVisitor(t).Open(t, expired).Want(t, http.StatusNotFound)
			b.admin.Must(t, "PATCH "+user.AdminPath(), object{"disabled": true})
			askToImpersonate(t, support, user).WantError(t, http.StatusConflict, "CONFLICT")
		})

		inParallel(t, "every token is marked, and ends within the hour", func(t *testing.T) {
			user := b.NewPerson(t)
			browser, by := b.impersonate(t, support, user), []string{support.ID()}
			first := b.openApp(t, browser, app, "openid offline_access")
			renewed := b.Grant(t, app.Refresh(first.RefreshToken))
			handed := b.Rotate(t, b.handOff(t, browser).RefreshToken)
			for _, token := range []string{
				first.AccessToken, first.IDToken, renewed.AccessToken, renewed.IDToken, handed.AccessToken,
			} {
				parsed := harness.ParseJWT(t, token)
				expect.Equal(t, "act", actorsIn(t, parsed.Payload), by)
				expect.Equal(t, "sub and amr", append(parsed.Methods, parsed.Subject),
					[]string{"impersonation", user.ID()})
			}
			expect.Equal(t, "in userinfo", actorsIn(t, b.Userinfo(t, renewed.AccessToken).Body), by)
			expect.Equal(t, "in introspection", actorsIn(t, b.Do(t, app.Introspect(renewed.AccessToken)).Body), by)
			exchanged := b.Grant(t, exchangeOf(app, renewed.AccessToken)).AccessToken
			parsed := harness.ParseJWT(t, exchanged)
			expect.Equal(t, "after an exchange", append(actorsIn(t, parsed.Payload), parsed.Methods...),
				[]string{app.ID, support.ID(), "impersonation"})

			for _, token := range []string{renewed.RefreshToken, handed.RefreshToken} {
				left := harness.ParseJWT(t, token).ExpiresAt - harness.ParseJWT(t, first.IDToken).AuthTime
				expect.Equal(t, "a refresh token's life, from the link's use", left, 3600)
			}

			browser.Open(t, "/account").Follow(t, "End impersonation").Submit(t)
			browser.Open(t, "/account").WantPage(t, "/login")
			expect.InvalidGrant(t, b.Do(t, app.Refresh(renewed.RefreshToken)))
			for _, token := range []string{renewed.AccessToken, handed.AccessToken, exchanged} {
				b.Userinfo(t, token).Want(t, http.StatusUnauthorized)
			}
			user.Must(t, "GET /api/auth/me", nil)
		})

		for name, change := range map[string]func(t *testing.T, by, user harness.Person){
			"the actor loses the permission": func(t *testing.T, by, _ harness.Person) {
				b.admin.Must(t, "PUT "+by.AdminPath()+"/roles", fixture.RolesBody("operator"))
			},
			"the actor gets a new password": func(t *testing.T, by, _ harness.Person) {
				b.admin.Must(t, "PATCH "+by.AdminPath(), object{"password": harness.StrongAccount().Password})
			},
			"the actor is deleted": func(t *testing.T, by, _ harness.Person) {
				b.admin.Must(t, "DELETE "+by.AdminPath(), nil)
			},
			"the user gains a permission": func(t *testing.T, _, user harness.Person) {
				b.admin.Must(t, "PUT "+user.AdminPath()+"/roles", fixture.RolesBody("operator"))
			},
		} {
			inParallel(t, "it stops when "+name, func(t *testing.T) {
				by, user := newSupport(t), b.NewPerson(t)
				browser, unused := b.impersonate(t, by, user), impersonationLink(t, by, user)
				tokens := b.openApp(t, browser, app, "openid")
				change(t, by, user)
				browser.Open(t, "/account").WantPage(t, "/login")
				expect.Equal(t, "active", b.Introspect(t, app, tokens.AccessToken).Active, false)
				expect.InvalidGrant(t, b.Do(t, app.Refresh(tokens.RefreshToken)))
				bystander := b.SignedInVisitor(t, b.SignUp(t))
				bystander.Open(t, unused).Want(t, http.StatusNotFound)
				bystander.Open(t, "/account").WantPage(t, "/account")
			})
		}

		inParallel(t, "a client impersonates, for as long as it may", func(t *testing.T) {
			client, job := b.newMachine(t, "user:impersonate")
			tokens := b.handOff(t, b.impersonate(t, job, b.NewPerson(t)))
			expect.Equal(t, "act", actorsIn(t, harness.ParseJWT(t, tokens.AccessToken).Payload), []string{client.ID})
			b.Me(t, tokens.AccessToken).Want(t, http.StatusOK)
			b.admin.Must(t, "DELETE /api/admin/clients/"+client.ID, nil)
			expect.Unauthorized(t, b.Me(t, tokens.AccessToken))
		})

		inParallel(t, "it gives no consent, but uses the user's", func(t *testing.T) {
			guest := b.newClient(t, object{"type": "web", "redirect_uris": []string{fixture.AppCallback}})
			user, flow := b.NewPerson(t), fixture.NewCodeFlow(guest, "scope", "openid")
			browser, own := b.impersonate(t, support, user), b.SignedInVisitor(t, user.Account)
			expect.ErrorPage(t, browser.Open(t, flow.Path()), http.StatusForbidden, "consent")

			asked := own.Open(t, flow.Path())
			forged := asked.Form(t, "decision", "allow")
			forged.Form.Set("csrf", browser.Open(t, "/logout").Form(t).Form.Get("csrf"))
			expect.ErrorPage(t, browser.Send(t, forged), http.StatusForbidden, "impersonating")
			expect.Equal(t, "consents", len(b.eventsAbout(t, user, "consent.given")), 0)

			flow.Code(t, asked.Submit(t, "decision", "allow"))
			b.openApp(t, browser, guest, "openid")
		})

		inParallel(t, "SAML, the device flow and ID-JAGs are refused", func(t *testing.T) {
			browser := b.impersonate(t, support, b.NewPerson(t))
			saml := b.newClient(t,
				object{"type": "saml", "entity_id": "urn:app", "acs_urls": []string{"https://app.test/acs"}})
			expect.ErrorPage(t, browser.Open(t, "/saml/start/"+saml.ID), http.StatusForbidden, "you cannot do this")

			tv := b.newClient(t, object{"trusted": true, "grants": []string{"device_code"}})
			device := harness.Decode[fixture.DeviceCodes](t, b.Do(t, tv.Post("/oauth2/device")))
			expect.ErrorPage(t, browser.Open(t, device.Complete).Submit(t), http.StatusForbidden, "you cannot do this")
			b.Do(t, device.Poll(tv)).WantOAuthError(t, http.StatusBadRequest, "authorization_pending")

			refused := b.Do(t, exchangeOf(app, b.openApp(t, browser, app, "openid").IDToken,
				"subject_token_type", "urn:ietf:params:oauth:token-type:id_token", "audience", otherServer,
				"requested_token_type", "urn:ietf:params:oauth:token-type:id-jag"))
			expect.Mentions(t, refused.WantOAuthError(t, http.StatusBadRequest, "invalid_request").Description,
				"from an impersonation")
		})

		inParallel(t, "an impersonator picks an organisation", func(t *testing.T) {
			fields := accountApp()
			fields["org_mode"] = "required"
			user, flow := b.NewPerson(t), fixture.NewCodeFlow(b.newClient(t, fields), "scope", "openid")
			b.newOrg(t, user)
			id := b.admin.Must(t, "GET /api/admin/orgs/"+b.newOrg(t, user), nil).Text(t, "data", "id")
			picked := b.impersonate(t, support, user).Open(t, flow.Path()).Submit(t, "organization", id)
			tokens := b.Grant(t, flow.Redeem(flow.Code(t, picked)))
			expect.Mentions(t, string(harness.ParseJWT(t, tokens.AccessToken).Payload), `"org_id":"`+id+`"`)
		})

		inParallel(t, "a sign-in ends it, and inherits nothing", func(t *testing.T) {
			user := b.NewPerson(t)
			for _, person := range []harness.Person{support, user} {
				browser := b.impersonate(t, support, user)
				tokens := b.openApp(t, browser, app, "openid offline_access")
				browser.Open(t, "/login").SignIn(t, person.Account)
				words := browser.Open(t, "/account").WantPage(t, "/account").Words(t)
				expect.Mentions(t, words, person.Email)
				expect.Omits(t, words, banner)
				expect.InvalidGrant(t, b.Do(t, app.Refresh(tokens.RefreshToken)))
				own := harness.ParseJWT(t, b.openApp(t, browser, app, "openid").AccessToken)
				expect.Equal(t, "act", actorsIn(t, own.Payload), nil)
			}
		})

		inParallel(t, "an impersonator signs in through their provider", func(t *testing.T) {
			provider, staff := standin.Start(t), standin.Person()
			site.Run(t, slices.Concat([]string{
				"upstream", "add", "--id", "corp", "--type", "oidc", "--issuer", provider.Issuer,
				"--domain", "corp.test",
			}, provider.Flags(t))...)
			staff["email"] = "staff@corp.test"
			browser := b.impersonate(t, support, b.NewPerson(t))
			sent := browser.Open(t, "/login").Submit(t, "identifier", "staff@corp.test")
			if sent.Away == nil {
				t.Fatalf("%s; want a redirect to the provider", sent.Response)
			}
			callback, _ := provider.Approve(t, sent.Away, staff)
			browser.Open(t, sent.Away.Query().Get("redirect_uri")+"?"+callback.Encode())
			words := browser.Open(t, "/account").WantPage(t, "/account").Words(t)
			expect.Mentions(t, words, "staff@corp.test")
			expect.Omits(t, words, banner)
		})

		inParallel(t, "the user's provider has no say", func(t *testing.T) {
			provider, person, own := standin.Start(t), standin.Person(), b.NewVisitor(t)
			site.Run(t, slices.Concat([]string{
				"upstream", "add", "--id", "theirs", "--type", "oidc", "--issuer", provider.Issuer,
				"--domain", "theirs.test",
			}, provider.Flags(t))...)
			person["email"] = "user@theirs.test"
			away := own.Open(t, "/login/theirs").Away
			callback, _ := provider.Approve(t, away, person)
			own.Open(t, away.Query().Get("redirect_uri")+"?"+callback.Encode())
			site.SQL(t, "DELETE FROM upstream_sessions WHERE upstream_id = 'theirs'")
			browser := b.NewVisitor(t)
			browser.Open(t, support.Must(t, "POST /api/admin/users/user@theirs.test/impersonate",
				object{"reason": impersonationWhy}).Text(t, "data", "url"))
			b.Grant(t, app.Refresh(b.openApp(t, browser, app, "openid").RefreshToken))
		})

		inParallel(t, "the console makes a link", func(t *testing.T) {
			user := b.NewPerson(t)
			page := "/admin/users/" + user.ID()
			form := b.SignedInVisitor(t, support.Account).Open(t, page).Follow(t, "Impersonate")
			expect.Mentions(t, form.Submit(t, "reason", " ").Words(t), "Give a reason")
			shown := form.Reload(t).Submit(t, "reason", impersonationWhy)
			link := regexp.MustCompile(`http\S+/impersonate\?token=[\w-]+`).FindString(shown.Words(t))
			expect.Mentions(t, b.NewVisitor(t).Open(t, link).Words(t), banner)
			expect.Omits(t, shown.Reload(t).Words(t), link)

			blind := fixture.NewUserWith(t, b.Server, b.admin, "user:impersonate")
			expect.ErrorPage(t, b.SignedInVisitor(t, blind.Account).Open(t, page+"/impersonate"),
				http.StatusForbidden, "user:read")
		})
	})
}

func TestImpersonationIsOffByDefault(t *testing.T) {
	b := newBackEnd(t, harness.SQLite(t))
	user := b.NewPerson(t)
	expect.Mentions(t, lacksPermission(t, askToImpersonate(t, b.admin, user)).Message, "LATCHKEY_IMPERSONATION")
	expect.Omits(t, b.SignedInVisitor(t, b.admin.Account).Open(t, "/admin/users/"+user.ID()).Words(t), "Impersonate")
}

func TestAnAppsUserImpersonateOpensNothing(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		// This is the row that a release without impersonation writes.
		site.SQL(t, "INSERT INTO roles (name, permissions, outdated_before) VALUES ('agent', 'user:impersonate', 0)")
		b := newBackEnd(t, site, impersonationOn)
		agent, user := b.NewPerson(t), b.NewPerson(t)
		manager := fixture.NewUserWith(t, b.Server, b.admin, "user:manage", "role:manage")
		manager.Must(t, "PUT "+agent.AdminPath()+"/roles", fixture.RolesBody("agent", "viewer"))
		manager.Must(t, "PUT /api/admin/roles/agent", fixture.PermissionsBody("user:impersonate", "ticket:read"))
		manager.Must(t, "PUT /api/admin/roles/viewer", fixture.PermissionsBody("user:impersonate"))
		expect.SameSet(t, "in the token", harness.ParseJWT(t, b.SignIn(t, agent.Account).AccessToken).Permissions,
			"user:impersonate", "ticket:read")
		lacksPermission(t, askToImpersonate(t, agent, user))
		impersonationLink(t, b.admin, user)

		for _, role := range []string{"agent", "viewer"} {
			manager.Must(t, "PUT /api/admin/roles/"+role, fixture.PermissionsBody("ticket:read"))
		}
		grant := fixture.PermissionsBody("user:impersonate")
		lacksPermission(t, manager.Call(t, "PUT /api/admin/roles/agent", grant))
		b.admin.Must(t, "PUT /api/admin/roles/agent", grant)
		impersonationLink(t, agent, user)
	})
}
