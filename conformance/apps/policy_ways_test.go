package apps_test

import (
	"net/http"
	"net/url"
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

// A way obtains, for a user of its own, all that comes before its last step. The attempt takes that step.
type (
	way     func(*testing.T, *scene) attempt
	attempt func(*testing.T) outcome
)

// named makes a request name the API orders. Without it, it gets all of the client's audiences.
var named = []string{"resource", fixture.OrdersAPI}

var ways = map[string]way{
	"code":             grant(codeRequest()),
	"code/named":       grant(codeRequest(named...)),
	"code/together":    together(redemption),
	"device":           grant(devicePoll()),
	"device/named":     grant(devicePoll(named...)),
	"password":         grant(passwordRequest()),
	"password/named":   grant(passwordRequest(named...)),
	"refresh":          grant(refreshRequest()),
	"refresh/named":    grant(refreshRequest(named...)),
	"refresh/together": together(rotation),
	"exchange/of-app": exchange(fixture.OrdersAPI, func(t *testing.T, s *scene) harness.Request {
		return exchangeBy(s.billing, s.newTokens(t, s.app).AccessToken)
	}),
	"exchange/by-app": exchange(fixture.OrdersAPI, func(t *testing.T, s *scene) harness.Request {
		return exchangeBy(s.app, s.newTokens(t, s.other).AccessToken, named...)
	}),
	"exchange/by-api": exchange(fixture.BillingAPI, func(t *testing.T, s *scene) harness.Request {
		return exchangeBy(s.orders, s.newTokens(t, s.app).AccessToken)
	}),
	"client-credentials": grant(func(_ *testing.T, s *scene) harness.Request { return s.app.Credentials(named...) }),

	"authorize": authorize(), "authorize/named": authorize(named...),
	"pushed": pushed(), "pushed/named": pushed(named...),
	"device-page": devicePage(), "device-page/named": devicePage(named...),
	"id-token": postedIDToken, "sign-in-page": signInPage, "upstream": upstreamSignIn, "proxy-sign-in": proxySignIn,

	"login/standard": login(harness.Standard), "login/session": login(harness.Session),
	"login/rbac": login(harness.RBAC), "login/spring": login(harness.Spring), "login/minimal": login(harness.Minimal),
	"register/rbac": registration(harness.RBAC), "register/spring": registration(harness.Spring),
	"register/minimal": registration(harness.Minimal),
	"refresh/standard": jsonRefresh(harness.Standard), "refresh/rbac": jsonRefresh(harness.RBAC),
	"refresh/session": firstParty(harness.Session, renewal),
	"passkey":         firstParty(harness.Standard, passkeyLogin),
	"enrollment":      firstParty(harness.Standard, enrollment),
	"mailed-code":     firstParty(harness.Standard, mailedCode),
	"invitation":      firstParty(harness.Standard, invitation),
	"handoff":         firstParty(harness.Standard, handoff),

	"forward/cookie": use(func(t *testing.T, s *scene) harness.Request {
		binding, location := setOutFromWiki(t, s)
		return withPass(t, s, binding, s.newBrowser(t).Open(t, location))
	}),
	"forward/proxy-bearer": use(func(t *testing.T, s *scene) harness.Request {
		return atWiki().With("Authorization", "Bearer "+s.newTokens(t, s.other).AccessToken)
	}),
	"forward/bearer":      use(withAppsToken("/forward-auth?audience=" + fixture.OrdersAPI)),
	"forward/other-api":   use(withAppsToken("/forward-auth?audience=" + fixture.BillingAPI)),
	"forward/first-party": use(withFirstPartyToken("/forward-auth")),
	"userinfo":            use(withAppsToken("/oauth2/userinfo")),
	"me":                  use(withFirstPartyToken("/api/auth/me")),
	"introspect/api": introspection(func(t *testing.T, s *scene) harness.Request {
		return s.orders.Introspect(s.newTokens(t, s.app).AccessToken)
	}),
	"introspect/other-api": introspection(func(t *testing.T, s *scene) harness.Request {
		return s.billing.Introspect(s.newTokens(t, s.app).AccessToken)
	}),
	"introspect/exchanged": introspection(func(t *testing.T, s *scene) harness.Request {
		return s.orders.Introspect(s.Grant(t, exchangeBy(s.billing, s.newTokens(t, s.app).AccessToken)).AccessToken)
	}),
	"introspect/refresh": introspection(func(t *testing.T, s *scene) harness.Request {
		return s.app.Introspect(s.newTokens(t, s.app).RefreshToken)
	}),
}

// lastRequest prepares a way whose last step is one request.
type lastRequest func(*testing.T, *scene) harness.Request

func sending(prepare lastRequest, judge func(*testing.T, *harness.Answer) outcome) way {
	return func(t *testing.T, s *scene) attempt {
		request := prepare(t, s)
		return func(t *testing.T) outcome { return judge(t, s.Do(t, request)) }
	}
}

func byAudience(audience []string, api string) outcome {
	if slices.Contains(audience, api) {
		return admitted
	}
	return leftOut
}

// byToken judges an answer with an access token, in any dialect.
func byToken(t *testing.T, answer *harness.Answer, api string) outcome {
	t.Helper()
	found := fixture.AccessTokenInBody.FindSubmatch(answer.Body)
	if found == nil {
		t.Fatalf("%s; want a token, or the way's own refusal", answer)
	}
	return byAudience(harness.ParseJWT(t, string(found[1])).Audience, api)
}

// The token endpoint.

func byGrant(t *testing.T, answer *harness.Answer) outcome {
	t.Helper()
	if answer.Status != http.StatusOK {
		expect.InvalidGrant(t, answer)
		return refused
	}
	return byToken(t, answer, fixture.OrdersAPI)
}

func grant(prepare lastRequest) way { return sending(prepare, byGrant) }

func exchange(target string, prepare lastRequest) way {
	return sending(prepare, func(t *testing.T, answer *harness.Answer) outcome {
		if answer.Status != http.StatusOK {
			answer.WantOAuthError(t, http.StatusBadRequest, "invalid_request")
			return refused
		}
		return byToken(t, answer, target)
	})
}

func redemption(t *testing.T, s *scene, browser *harness.Visitor, pairs ...string) harness.Request {
	flow := fixture.NewCodeFlow(s.app, pairs...)
	return flow.Redeem(flow.Code(t, browser.Open(t, flow.Path())))
}

func rotation(t *testing.T, s *scene, browser *harness.Visitor, pairs ...string) harness.Request {
	return s.app.Refresh(s.Grant(t, redemption(t, s, browser)).RefreshToken, pairs...)
}

func codeRequest(pairs ...string) lastRequest {
	return func(t *testing.T, s *scene) harness.Request { return redemption(t, s, s.newBrowser(t), pairs...) }
}

func refreshRequest(pairs ...string) lastRequest {
	return func(t *testing.T, s *scene) harness.Request {
		return s.app.Refresh(s.newTokens(t, s.app).RefreshToken, pairs...)
	}
}

func passwordRequest(pairs ...string) lastRequest {
	return func(t *testing.T, s *scene) harness.Request { return s.app.Password(s.newUser(t), pairs...) }
}

func devicePoll(pairs ...string) lastRequest {
	return func(t *testing.T, s *scene) harness.Request {
		device := startDevice(t, s.Server, s.app, pairs...)
		device.Decide(t, s.newBrowser(t), "allow")
		return device.Poll(s.app)
	}
}

// together sends a user's requests among the admin's, so that batches hold both. Neither may get the other's answer.
func together(prepare func(*testing.T, *scene, *harness.Visitor, ...string) harness.Request) way {
	return func(t *testing.T, s *scene) attempt {
		browser := s.newBrowser(t)
		var requests []harness.Request
		for range 3 {
			requests = append(requests, prepare(t, s, browser), prepare(t, s, s.adminsBrowser))
		}
		return func(t *testing.T) outcome {
			answers := harness.Together(t, []*harness.Server{s.Server}, len(requests),
				func(i int) harness.Request { return requests[i] })
			first := byGrant(t, answers[0])
			for pair := range slices.Chunk(answers, 2) {
				expect.Equal(t, "the user's and the admin's", []outcome{byGrant(t, pair[0]), byGrant(t, pair[1])},
					[]outcome{first, admitted})
			}
			return first
		}
	}
}

// The pages.

// journey is a browser's way through the pages.
type journey struct {
	// start goes as far as it can without signing in.
	start func(*testing.T, *harness.Visitor) *harness.Visit
	// finish takes over where nothing has stood in the way.
	finish func(*testing.T, *harness.Visit) outcome
}

// of signs in whenever the pages ask for it, so that a refusal is their last word, and not just a lost cookie.
func (j journey) of(s *scene, account harness.Account, browser *harness.Visitor) attempt {
	return func(t *testing.T) outcome {
		browser.Server = s.Server
		page := j.start(t, browser)
		if page.Path == "/login" && page.Status == http.StatusOK {
			page = page.SignIn(t, account)
		}
		switch {
		case page.Status == http.StatusForbidden, strings.Contains(page.Words(t), "Account is disabled"),
			page.Away != nil && strings.HasPrefix(page.Away.String(), s.corp.Issuer):
			return refused
		case strings.Contains(page.Words(t), "Set up an authenticator app"):
			page, _ = fixture.Enroll(t, page)
			expect.Equal(t, "after the step-up", j.finish(t, page), admitted)
			return steppedUp
		}
		return j.finish(t, page)
	}
}

func (j journey) signedIn(t *testing.T, s *scene) attempt {
	account := s.newUser(t)
	return j.of(s, account, s.SignedInVisitor(t, account))
}

func opening(address string) func(*testing.T, *harness.Visitor) *harness.Visit {
	return func(t *testing.T, browser *harness.Visitor) *harness.Visit { return browser.Open(t, address) }
}

// toCode requires that a code, once the pages have given one, is good for a token.
func toCode(s *scene, flow fixture.CodeFlow) journey {
	return journey{opening(flow.Path()), func(t *testing.T, end *harness.Visit) outcome {
		return byToken(t, s.Do(t, flow.Redeem(flow.Code(t, end))), fixture.OrdersAPI)
	}}
}

func authorize(pairs ...string) way {
	return func(t *testing.T, s *scene) attempt {
		return toCode(s, fixture.NewCodeFlow(s.app, pairs...)).signedIn(t, s)
	}
}

func pushed(pairs ...string) way {
	return func(t *testing.T, s *scene) attempt {
		flow, push := fixture.NewCodeFlow(s.app, pairs...), s.app.Post("/oauth2/par")
		push.Form = flow.Query
		j := toCode(s, flow)
		j.start = opening("/oauth2/authorize?" + harness.Form("client_id", s.app.ID,
			"request_uri", s.Do(t, push).Want(t, http.StatusCreated).Text(t, "request_uri")).Encode())
		return j.signedIn(t, s)
	}
}

func devicePage(pairs ...string) way {
	return func(t *testing.T, s *scene) attempt {
		device := startDevice(t, s.Server, s.app, pairs...)
		return journey{
			func(t *testing.T, browser *harness.Visitor) *harness.Visit {
				page := browser.Open(t, device.Complete)
				if page.Path == "/device" {
					page = page.Submit(t)
				}
				return page
			},
			func(t *testing.T, page *harness.Visit) outcome {
				if strings.Contains(page.Words(t), "Connect a device") { // again, after a sign-in
					page = page.Submit(t)
				}
				page.Submit(t, "decision", "allow").WantPage(t, "/device")
				return byToken(t, s.Do(t, device.Poll(s.app)), fixture.OrdersAPI)
			},
		}.signedIn(t, s)
	}
}

func postedIDToken(t *testing.T, s *scene) attempt {
	flow := fixture.NewCodeFlow(s.app, "response_type", "id_token", "response_mode", "form_post", "nonce", "n")
	return journey{opening(flow.Path()), func(t *testing.T, page *harness.Visit) outcome {
		return byAudience(harness.ParseJWT(t, page.Posts(t)[0].Form.Get("id_token")).Audience, s.app.ID)
	}}.signedIn(t, s)
}

// toOwnApp is a first-party app's request for a sign-in on the pages, and the request that then takes the tokens.
func toOwnApp(pairs ...string) (path string, redeem func(*testing.T, *harness.Visit) harness.Request) {
	verifier := oauth2.GenerateVerifier()
	query := harness.Form(append(pairs, "redirect_uri", ownApp, "state", "s",
		"code_challenge", oauth2.S256ChallengeFromVerifier(verifier))...)
	return "/login/app?" + query.Encode(), func(t *testing.T, end *harness.Visit) harness.Request {
		return harness.Request{
			Path: "/api/auth/exchange",
			JSON: object{"code": end.WantAway(t, ownApp).Get("code"), "code_verifier": verifier},
		}
	}
}

func toFirstPartyToken(s *scene, pairs ...string) journey {
	path, redeem := toOwnApp(pairs...)
	return journey{opening(path), func(t *testing.T, end *harness.Visit) outcome {
		return byToken(t, s.Do(t, redeem(t, end)), fixture.OrdersAPI)
	}}
}

func signInPage(t *testing.T, s *scene) attempt {
	return toFirstPartyToken(s).of(s, s.newUser(t), s.NewVisitor(t))
}

func upstreamSignIn(t *testing.T, s *scene) attempt {
	person, j := standin.Person(), toFirstPartyToken(s, "upstream", "corp")
	person["email"] = corpAccount().Email
	toProvider := j.start
	j.start = func(t *testing.T, browser *harness.Visitor) *harness.Visit {
		sent := toProvider(t, browser).Away
		callback, _ := s.corp.Approve(t, sent, person)
		return browser.Open(t, sent.Query().Get("redirect_uri")+"?"+callback.Encode())
	}
	j.start(t, s.NewVisitor(t)).WantAway(t, ownApp) // The first sign-in makes the account.
	s.users = append(s.users, person.Text("email"))
	return j.of(s, harness.Account{}, s.NewVisitor(t))
}

func cookiesOf(answer *harness.Answer) string {
	var pairs []string
	for _, cookie := range (&http.Response{Header: answer.Header}).Cookies() {
		pairs = append(pairs, cookie.Name+"="+cookie.Value)
	}
	return strings.Join(pairs, "; ")
}

// setOutFromWiki returns the cookie that a stranger gets on the wiki's host, and where they are sent.
func setOutFromWiki(t *testing.T, s *scene) (binding, location string) {
	answer := s.Do(t, atWiki().With("Sec-Fetch-Mode", "navigate")).Want(t, http.StatusFound)
	return cookiesOf(answer), answer.Header.Get("Location")
}

// withPass follows a browser back to the wiki, and returns its next request there.
func withPass(t *testing.T, s *scene, binding string, end *harness.Visit) harness.Request {
	end.WantAway(t, "https://"+fixture.WikiHost+"/.latchkey/callback")
	callback := harness.Request{Path: end.Away.RequestURI()}.With("Cookie", binding)
	return atWiki().With("Cookie", cookiesOf(s.Do(t, callback).Want(t, http.StatusSeeOther)))
}

func proxySignIn(t *testing.T, s *scene) attempt {
	binding, location := setOutFromWiki(t, s)
	return journey{opening(location), func(t *testing.T, end *harness.Visit) outcome {
		s.Do(t, withPass(t, s, binding, end)).Want(t, http.StatusOK)
		return admitted
	}}.signedIn(t, s)
}

// The first-party API.

func isRefusal(answer *harness.Answer) bool {
	return answer.Status == http.StatusUnauthorized || answer.Status == http.StatusForbidden
}

func firstParty(d harness.Dialect, prepare lastRequest) way {
	return func(t *testing.T, s *scene) attempt {
		return sending(prepare, func(t *testing.T, answer *harness.Answer) outcome {
			if isRefusal(answer) {
				return refused
			}
			return byToken(t, answer, s.audienceOf(d))
		})(t, s)
	}
}

func login(d harness.Dialect) way {
	return firstParty(d, func(t *testing.T, s *scene) harness.Request { return d.Login(s.newUser(t)) })
}

func registration(d harness.Dialect) way {
	return firstParty(d, func(*testing.T, *scene) harness.Request { return d.Register(corpAccount()) })
}

func jsonRefresh(d harness.Dialect) way {
	return firstParty(d, func(t *testing.T, s *scene) harness.Request {
		request := harness.RefreshRequest(s.Do(t, d.Login(s.newUser(t))).Text(t, "data", "refresh_token"))
		request.Path = d.Base + request.Path
		return request
	})
}

func renewal(t *testing.T, s *scene) harness.Request {
	d := harness.Session
	return fixture.BearerPost(d.Base+"/api/auth/refresh", d.SignIn(t, s.Server, s.newUser(t)))
}

func passkeyLogin(t *testing.T, s *scene) harness.Request {
	return s.PersonOf(t, s.newUser(t)).AddPasskey(t, "Laptop").Sign(t, s.BeginPasskeyLogin(t)).Login()
}

func enrollment(t *testing.T, s *scene) harness.Request {
	account := s.newUser(t)
	s.manage(t, "PATCH /api/admin/users/"+account.Email, fixture.Holding("operator")) // of whom a factor is required
	return confirmEnrollment(t, s.Server, enrollmentToken(t, s.Server, account))
}

func mailedCode(t *testing.T, s *scene) harness.Request {
	email := s.newUser(t).Email
	begun := s.Do(t, harness.Request{Path: "/api/auth/email-login/begin", JSON: object{"email": email}})
	return harness.Request{Path: "/api/auth/email-login/finish", JSON: object{
		"challenge": begun.Text(t, "data", "challenge"),
		"code":      s.site.Inbox().Await(t, email, "sign in to", 1).Code(t),
	}}
}

// invitation is for an address that registers before it accepts, so that there is an account to bar.
func invitation(t *testing.T, s *scene) harness.Request {
	account := corpAccount()
	link, err := url.Parse(s.Do(t, s.admin.Request("POST /api/admin/invitations", object{"email": account.Email})).
		Want(t, http.StatusCreated).Text(t, "data", "url"))
	must.Succeed(t, err)
	return harness.Request{
		Path: "/api/auth/accept-invitation",
		JSON: object{"token": link.Query().Get("token"), "password": s.register(t, account).Password},
	}
}

func handoff(t *testing.T, s *scene) harness.Request {
	path, redeem := toOwnApp()
	return redeem(t, s.NewVisitor(t).Open(t, path).SignIn(t, s.newUser(t)))
}

// The uses of a token or a cookie.

func use(prepare lastRequest) way {
	return sending(prepare, func(t *testing.T, answer *harness.Answer) outcome {
		if isRefusal(answer) {
			return refused
		}
		answer.Want(t, http.StatusOK)
		return admitted
	})
}

func withAppsToken(path string) lastRequest {
	return func(t *testing.T, s *scene) harness.Request {
		return harness.Request{Path: path, Bearer: s.newTokens(t, s.app).AccessToken}
	}
}

func withFirstPartyToken(path string) lastRequest {
	return func(t *testing.T, s *scene) harness.Request {
		return harness.Request{Path: path, Bearer: s.SignIn(t, s.newUser(t)).AccessToken}
	}
}

func introspection(prepare lastRequest) way {
	return sending(prepare, func(t *testing.T, answer *harness.Answer) outcome {
		switch found := harness.Decode[harness.Introspection](t, answer.Want(t, http.StatusOK)); {
		case !found.Active:
			return refused
		case answer.Text(t, "token_use") == "refresh_token":
			return admitted
		default:
			return byAudience(found.Audience, fixture.OrdersAPI)
		}
	})
}
