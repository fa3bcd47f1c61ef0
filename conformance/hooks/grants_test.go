package hooks_test

import (
	"net/http"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

// tokenSite has a hook for all tokens, and clients for every grant. A refresh token has no grace period there, so a
// token that works after a refusal was not spent.
type tokenSite struct {
	fixture.OpenID
	hook        *service
	job, orders harness.Client
}

func newTokenSite(t *testing.T, site *harness.Site) tokenSite {
	site.Env["LATCHKEY_EMAIL_LOGIN"], site.Env["LATCHKEY_REFRESH_GRACE"] = "on", "0s"
	return tokenSite{
		hook: addHook(t, site, "billing", "token"), job: site.CreateClient(t, "job", "--type service"),
		orders: site.CreateClient(t, "orders", "--type api --api-keys --grant token_exchange --audience "+
			fixture.OrdersAPI+" --exchange-to "+fixture.BillingAPI),
		OpenID: fixture.NewOpenID(t, site),
	}
}

func exchange(subject string) []string {
	return []string{
		"grant_type", "urn:ietf:params:oauth:grant-type:token-exchange", "subject_token", subject,
		"subject_token_type", "urn:ietf:params:oauth:token-type:access_token",
	}
}

// grant is one way to get a token.
type grant struct {
	name, clientID string
	// prepare does everything but the request for the token.
	prepare func(*testing.T, harness.Person) harness.Request
	// once is set if the request spends something. slow also tries a silent hook, which takes two seconds.
	once, slow, hasIDToken bool
}

func (o tokenSite) logins() []grant {
	const standard = "latchkey-standard"
	all := []grant{
		{name: "second factor", clientID: standard, once: true, slow: true,
			prepare: func(t *testing.T, user harness.Person) harness.Request {
				return fixture.LoginWithCode(harness.Standard, user.Account, user.Enroll(t).Code(t, 1))
			}},
		{name: "recovery code", clientID: standard, once: true,
			prepare: func(t *testing.T, user harness.Person) harness.Request {
				return fixture.LoginWithCode(harness.Standard, user.Account, user.Enroll(t).RecoveryCodes[0])
			}},
		{name: "mailed code", clientID: standard, once: true,
			prepare: func(t *testing.T, user harness.Person) harness.Request {
				link := o.Site.Inbox().Await(t, user.Email, "verify", 1)
				o.Do(t, fixture.VerifyRequest(link.Token(t))).Want(t, http.StatusOK)
				begun := o.Do(t, harness.Request{
					Path: "/api/auth/email-login/begin", JSON: object{"email": user.Email},
				})
				return harness.Request{Path: "/api/auth/email-login/finish", JSON: object{
					"challenge": begun.Text(t, "data", "challenge"),
					"code":      o.Site.Inbox().Await(t, user.Email, "sign in to", 1).Code(t),
				}}
			}},
		{name: "refresh", clientID: standard, once: true, slow: true,
			prepare: func(_ *testing.T, user harness.Person) harness.Request {
				return harness.RefreshRequest(user.RefreshToken)
			}},
		{name: "rbac refresh", clientID: "latchkey-rbac", once: true,
			prepare: func(t *testing.T, user harness.Person) harness.Request {
				request := harness.RefreshRequest(
					o.Do(t, harness.RBAC.Login(user.Account)).Text(t, "data", "refresh_token"))
				request.Path = harness.RBAC.Base + request.Path
				return request
			}},
		{name: "renewal", clientID: "latchkey-session", once: true,
			prepare: func(t *testing.T, user harness.Person) harness.Request {
				return fixture.BearerPost(harness.Session.Base+"/api/auth/refresh",
					harness.Session.SignIn(t, o.Server, user.Account))
			}},
	}
	for _, d := range harness.Dialects {
		all = append(all, grant{name: d.Name + " login", clientID: "latchkey-" + d.Name,
			prepare: func(_ *testing.T, user harness.Person) harness.Request { return d.Login(user.Account) }})
	}
	return all
}

func (o tokenSite) oauthGrants() []grant {
	return []grant{
		{name: "code", clientID: "app", once: true, slow: true, hasIDToken: true,
			prepare: func(t *testing.T, user harness.Person) harness.Request {
				flow := fixture.NewCodeFlow(o.App)
				return flow.Redeem(flow.Code(t, o.SignedInVisitor(t, user.Account).Open(t, flow.Path())))
			}},
		{name: "device", clientID: "app", once: true, hasIDToken: true,
			prepare: func(t *testing.T, user harness.Person) harness.Request {
				codes := o.StartDevice(t, o.App)
				codes.Decide(t, o.SignedInVisitor(t, user.Account), "allow")
				return codes.Poll(o.App)
			}},
		{name: "password", clientID: "app", hasIDToken: true,
			prepare: func(_ *testing.T, user harness.Person) harness.Request {
				return o.App.Password(user.Account, "scope", "openid")
			}},
		{name: "refresh_token", clientID: "app", once: true, hasIDToken: true,
			prepare: func(t *testing.T, user harness.Person) harness.Request {
				return o.App.Refresh(o.Grant(t, o.App.Password(user.Account, "scope", "openid")).RefreshToken)
			}},
		{name: "client credentials", clientID: "job",
			prepare: func(*testing.T, harness.Person) harness.Request { return o.job.Credentials() }},
		{name: "token exchange", clientID: "orders",
			prepare: func(t *testing.T, user harness.Person) harness.Request {
				subject := o.Grant(t, o.App.Password(user.Account, "audience", fixture.OrdersAPI)).AccessToken
				return o.orders.Post("/oauth2/token", exchange(subject)...)
			}},
		{name: "API key", clientID: "orders",
			prepare: func(t *testing.T, user harness.Person) harness.Request {
				key := user.Call(t, "POST /api/auth/api-keys", object{"api": "orders", "password": user.Password}).
					Want(t, http.StatusCreated).Text(t, "data", "key")
				return harness.Request{Path: "/oauth2/token", Form: harness.Form(exchange(key)...)}
			}},
	}
}

func (o tokenSite) checkGrant(t *testing.T, g grant) {
	user := o.NewPerson(t)
	request, subject := g.prepare(t, user), user.Email
	if g.clientID == o.job.ID {
		subject = o.job.ID
	}
	failures := []http.HandlerFunc{status(http.StatusInternalServerError)}
	if g.slow {
		failures = append(failures, silence)
	}
	for _, failure := range failures {
		o.hook.answer(subject, failure)
		o.Do(t, request).Want(t, http.StatusServiceUnavailable).WantHeader(t, "Retry-After", "5")
	}

	o.hook.answer(subject, body(denial))
	denied := o.Do(t, request)
	if expect.Mentions(t, string(denied.Body), unpaid); request.Path == "/oauth2/token" {
		expect.InvalidGrant(t, denied)
	} else {
		denied.Want(t, http.StatusForbidden)
	}

	o.hook.answer(subject, body(goldPlan))
	before := len(o.hook.about(subject))
	granted := o.Do(t, request).Want(t, http.StatusOK)
	expect.Equal(t, "plan", claim(t, string(fixture.AccessTokenInBody.FindSubmatch(granted.Body)[1]), "plan"), `"gold"`)
	if g.hasIDToken {
		expect.Equal(t, "plan in the ID token", claim(t, granted.Text(t, "id_token"), "plan"), `"gold"`)
	}
	asked := o.hook.last(t, subject)
	expect.Equal(t, "the question", []string{asked.Type, asked.ClientID}, []string{"token", g.clientID})

	if g.once {
		expect.Equal(t, "the class of a repeat's status", o.Do(t, request).Status/100, 4)
	}
	expect.Equal(t, "questions for one token", len(o.hook.about(subject))-before, 1)
}

func TestATokenHook(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		o := newTokenSite(t, site)
		for _, g := range append(o.logins(), o.oauthGrants()...) {
			t.Run("decides on "+g.name, func(t *testing.T) {
				t.Parallel()
				o.checkGrant(t, g)
			})
		}
		for name, check := range map[string]func(*testing.T){
			"is told about the token":              o.checkQuestion,
			"adds any JSON value":                  o.checkClaims,
			"fails with any other answer":          o.checkBadAnswers,
			"denies with any text":                 o.checkDenials,
			"is not asked about a refused request": o.checkRefusedRequests,
			"does not hide a replay":               o.checkReplay,
			"holds no lock":                        o.checkNoLock,
			"does not outrun a logout":             o.checkLogoutMeanwhile,
		} {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				check(t)
			})
		}
	})
}
