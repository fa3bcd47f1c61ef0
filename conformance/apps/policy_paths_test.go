package apps_test

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/oauth2"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/conformance/standin"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

// An accessPath is one method of getting or using a token or a cookie. It creates its own user, performs every step
// except the last, and returns an attempt. The attempt performs the last step.
type (
	accessPath func(*testing.T, *policyEnv) attempt
	attempt    func(*testing.T) outcome
)

// named makes a request ask for the API "orders". A request without it gets all of the client's audiences.
var named = []string{"resource", fixture.OrdersAPI}

var accessPaths = map[string]accessPath{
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
	"exchange/of-app": exchange(fixture.OrdersAPI, func(t *testing.T, s *policyEnv) harness.Request {
		return exchangeBy(s.billing, s.newTokens(t, s.app).AccessToken)
	}),
	"exchange/by-app": exchange(fixture.OrdersAPI, func(t *testing.T, s *policyEnv) harness.Request {
		return exchangeBy(s.app, s.newTokens(t, s.other).AccessToken, named...)
	}),
	"exchange/by-api": exchange(fixture.BillingAPI, func(t *testing.T, s *policyEnv) harness.Request {
		return exchangeBy(s.orders, s.newTokens(t, s.app).AccessToken)
	}),
	"id-jag/issue":        singleRequest(idJAGRequest, idJAGOutcome),
	"id-jag/accept":       grant(idJAGRedemption(nil)),
	"id-jag/accept/named": grant(idJAGRedemption(standin.Claims{"resource": fixture.OrdersAPI})),
	"client-credentials": grant(func(_ *testing.T, s *policyEnv) harness.Request {
		return s.app.Credentials(named...)
	}),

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

	"forward/cookie": use(func(t *testing.T, s *policyEnv) harness.Request {
		binding, location := startProxySignIn(t, s)
		return withProxyCookie(t, s, binding, s.newBrowser(t).Open(t, location))
	}),
	"forward/proxy-bearer": use(func(t *testing.T, s *policyEnv) harness.Request {
		return wikiAuthRequest().With("Authorization", "Bearer "+s.newTokens(t, s.other).AccessToken)
	}),
	"forward/bearer":      use(withAppsToken("/forward-auth?audience=" + fixture.OrdersAPI)),
	"forward/other-api":   use(withAppsToken("/forward-auth?audience=" + fixture.BillingAPI)),
	"forward/first-party": use(withFirstPartyToken("/forward-auth")),
	"userinfo":            use(withAppsToken("/oauth2/userinfo")),
	"me":                  use(withFirstPartyToken("/api/auth/me")),
	"introspect/api": introspection(func(t *testing.T, s *policyEnv) harness.Request {
		return s.orders.Introspect(s.newTokens(t, s.app).AccessToken)
	}),
	"introspect/other-api": introspection(func(t *testing.T, s *policyEnv) harness.Request {
		return s.billing.Introspect(s.newTokens(t, s.app).AccessToken)
	}),
	"introspect/exchanged": introspection(func(t *testing.T, s *policyEnv) harness.Request {
		return s.orders.Introspect(s.Grant(t, exchangeBy(s.billing, s.newTokens(t, s.app).AccessToken)).AccessToken)
	}),
	"introspect/refresh": introspection(func(t *testing.T, s *policyEnv) harness.Request {
		return s.app.Introspect(s.newTokens(t, s.app).RefreshToken)
	}),

	"account-scope": use(func(t *testing.T, s *policyEnv) harness.Request {
		tokens := s.Grant(t, s.spa.Password(s.newUser(t), "scope", "latchkey:account"))
		return harness.Request{Path: "/api/auth/me", Bearer: tokens.AccessToken}
	}),
	"machine-admin": use(func(_ *testing.T, s *policyEnv) harness.Request {
		return s.job.Request("GET /api/admin/roles", nil)
	}),

	"key/create":      singleRequest(ownKeyRequest, creationOutcome),
	"key/by-operator": singleRequest(operatorsKeyRequest, creationOutcome),
	"key/introspect": introspection(func(t *testing.T, s *policyEnv) harness.Request {
		return s.orders.Introspect(newKey(t, s, ownKeyRequest))
	}),
	"key/forward": use(func(t *testing.T, s *policyEnv) harness.Request {
		return harness.Request{Path: "/forward-auth?audience=" + fixture.OrdersAPI, Bearer: newKey(t, s, ownKeyRequest)}
	}),
	"key/exchange": exchange(fixture.OrdersAPI, keyExchange),
	"key/exchanged": introspection(func(t *testing.T, s *policyEnv) harness.Request {
		return s.orders.Introspect(s.Grant(t, keyExchange(t, s)).AccessToken)
	}),
	"key/of-org": introspection(func(t *testing.T, s *policyEnv) harness.Request {
		return s.orders.Introspect(newKey(t, s, orgKeyRequest))
	}),

	"impersonate/ask": singleRequest(func(t *testing.T, s *policyEnv) harness.Request {
		return impersonationRequest(t, s, s.job)
	}, creationOutcome),
	"impersonate/by-admin": adminsImpersonationLink,
	"impersonate/code": grant(func(t *testing.T, s *policyEnv) harness.Request {
		return redemption(t, s, impersonatingBrowser(t, s))
	}),
	"impersonate/refresh": grant(func(t *testing.T, s *policyEnv) harness.Request {
		return rotation(t, s, impersonatingBrowser(t, s))
	}),
	"impersonate/token": introspection(func(t *testing.T, s *policyEnv) harness.Request {
		return s.orders.Introspect(s.Grant(t, redemption(t, s, impersonatingBrowser(t, s))).AccessToken)
	}),
	"impersonate/cookie": use(func(t *testing.T, s *policyEnv) harness.Request {
		binding, location := startProxySignIn(t, s)
		return withProxyCookie(t, s, binding, impersonatingBrowser(t, s).Open(t, location))
	}),
}

// lastRequest prepares an access path whose last step is one request, and returns that request.
type lastRequest func(*testing.T, *policyEnv) harness.Request

func singleRequest(prepare lastRequest, classify func(*testing.T, *harness.Response) outcome) accessPath {
	return func(t *testing.T, s *policyEnv) attempt {
		request := prepare(t, s)
		return func(t *testing.T) outcome { return classify(t, s.Do(t, request)) }
	}
}

func audienceOutcome(audience []string, api string) outcome {
	if slices.Contains(audience, api) {
		return allowed
	}
	return audienceOmitted
}

// tokenOutcome returns the outcome of a response that holds an access token, in any dialect.
func tokenOutcome(t *testing.T, response *harness.Response, api string) outcome {
	t.Helper()
	found := fixture.AccessTokenInBody.FindSubmatch(response.Body)
	if found == nil {
		t.Fatalf("%s; want a token, or the access path's own refusal", response)
	}
	return audienceOutcome(harness.ParseJWT(t, string(found[1])).Audience, api)
}

// The token endpoint.

func grantOutcome(t *testing.T, response *harness.Response) outcome {
	t.Helper()
	if response.Status != http.StatusOK {
		expect.InvalidGrant(t, response)
		return refused
	}
	return tokenOutcome(t, response, fixture.OrdersAPI)
}

func grant(prepare lastRequest) accessPath { return singleRequest(prepare, grantOutcome) }

func exchange(target string, prepare lastRequest) accessPath {
	return singleRequest(prepare, func(t *testing.T, response *harness.Response) outcome {
		if response.Status != http.StatusOK {
			response.WantOAuthError(t, http.StatusBadRequest, "invalid_request")
			return refused
		}
		return tokenOutcome(t, response, target)
	})
}

func redemption(t *testing.T, s *policyEnv, browser *harness.Visitor, pairs ...string) harness.Request {
	flow := fixture.NewCodeFlow(s.app, pairs...)
	return flow.Redeem(flow.Code(t, browser.Open(t, flow.Path())))
}

func rotation(t *testing.T, s *policyEnv, browser *harness.Visitor, pairs ...string) harness.Request {
	return s.app.Refresh(s.Grant(t, redemption(t, s, browser)).RefreshToken, pairs...)
}

func codeRequest(pairs ...string) lastRequest {
	return func(t *testing.T, s *policyEnv) harness.Request { return redemption(t, s, s.newBrowser(t), pairs...) }
}

func refreshRequest(pairs ...string) lastRequest {
	return func(t *testing.T, s *policyEnv) harness.Request {
		return s.app.Refresh(s.newTokens(t, s.app).RefreshToken, pairs...)
	}
}

func passwordRequest(pairs ...string) lastRequest {
	return func(t *testing.T, s *policyEnv) harness.Request { return s.app.Password(s.newUser(t), pairs...) }
}

func devicePoll(pairs ...string) lastRequest {
	return func(t *testing.T, s *policyEnv) harness.Request {
		device := startDevice(t, s.Server, s.app, pairs...)
		device.Decide(t, s.newBrowser(t), "allow")
		return device.Poll(s.app)
	}
}

// together sends a user's requests concurrently with the admin's, so that batches contain both. Neither may get the
// other's response.
func together(prepare func(*testing.T, *policyEnv, *harness.Visitor, ...string) harness.Request) accessPath {
	return func(t *testing.T, s *policyEnv) attempt {
		browser := s.newBrowser(t)
		var requests []harness.Request
		for range 3 {
			requests = append(requests, prepare(t, s, browser), prepare(t, s, s.adminsBrowser))
		}
		return func(t *testing.T) outcome {
			responses := harness.Together(t, []*harness.Server{s.Server}, len(requests),
				func(i int) harness.Request { return requests[i] })
			first := grantOutcome(t, responses[0])
			for pair := range slices.Chunk(responses, 2) {
				expect.Equal(t, "the user's and the admin's",
					[]outcome{grantOutcome(t, pair[0]), grantOutcome(t, pair[1])}, []outcome{first, allowed})
			}
			return first
		}
	}
}

// The pages.

// pageFlow is an access path on which a browser goes through the hosted pages.
type pageFlow struct {
	// start goes as far as possible without signing in.
	start func(*testing.T, *harness.Visitor) *harness.Visit
	// finish completes the flow if no page has refused the user.
	finish func(*testing.T, *harness.Visit) outcome
}

// attemptAs signs in if the pages ask for it, so that a refused outcome is a real refusal and not just a lost cookie.
func (j pageFlow) attemptAs(s *policyEnv, account harness.Account, browser *harness.Visitor) attempt {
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
			expect.Equal(t, "after the step-up", j.finish(t, page), allowed)
			return steppedUp
		case strings.Contains(page.Words(t), "Accept the terms of service"):
			expect.Equal(t, "after accepting", j.finish(t, page.Submit(t, "decision", "allow")), allowed)
			return acceptedTerms
		}
		return j.finish(t, page)
	}
}

func (j pageFlow) signedIn(t *testing.T, s *policyEnv) attempt {
	account := s.newUser(t)
	return j.attemptAs(s, account, s.SignedInVisitor(t, account))
}

func openURL(address string) func(*testing.T, *harness.Visitor) *harness.Visit {
	return func(t *testing.T, browser *harness.Visitor) *harness.Visit { return browser.Open(t, address) }
}

// codePageFlow runs a code flow. If the pages issue a code, redeeming the code must succeed.
func codePageFlow(s *policyEnv, flow fixture.CodeFlow) pageFlow {
	return pageFlow{openURL(flow.Path()), func(t *testing.T, end *harness.Visit) outcome {
		return tokenOutcome(t, s.Do(t, flow.Redeem(flow.Code(t, end))), fixture.OrdersAPI)
	}}
}

func authorize(pairs ...string) accessPath {
	return func(t *testing.T, s *policyEnv) attempt {
		return codePageFlow(s, fixture.NewCodeFlow(s.app, pairs...)).signedIn(t, s)
	}
}

func pushed(pairs ...string) accessPath {
	return func(t *testing.T, s *policyEnv) attempt {
		flow, push := fixture.NewCodeFlow(s.app, pairs...), s.app.Post("/oauth2/par")
		push.Form = flow.Query
		j := codePageFlow(s, flow)
		j.start = openURL("/oauth2/authorize?" + harness.Form("client_id", s.app.ID,
			"request_uri", s.Do(t, push).Want(t, http.StatusCreated).Text(t, "request_uri")).Encode())
		return j.signedIn(t, s)
	}
}

func devicePage(pairs ...string) accessPath {
	return func(t *testing.T, s *policyEnv) attempt {
		device := startDevice(t, s.Server, s.app, pairs...)
		return pageFlow{
			func(t *testing.T, browser *harness.Visitor) *harness.Visit {
				page := browser.Open(t, device.Complete)
				if page.Path == "/device" {
					page = page.Submit(t)
				}
				return page
			},
			func(t *testing.T, page *harness.Visit) outcome {
				if strings.Contains(page.Words(t), "Connect a device") { // The page appears again after a sign-in.
					page = page.Submit(t)
				}
				page.Submit(t, "decision", "allow").WantPage(t, "/device")
				return tokenOutcome(t, s.Do(t, device.Poll(s.app)), fixture.OrdersAPI)
			},
		}.signedIn(t, s)
	}
}

func postedIDToken(t *testing.T, s *policyEnv) attempt {
	flow := fixture.NewCodeFlow(s.app, "response_type", "id_token", "response_mode", "form_post", "nonce", "n")
	return pageFlow{openURL(flow.Path()), func(t *testing.T, page *harness.Visit) outcome {
		return audienceOutcome(harness.ParseJWT(t, page.Posts(t)[0].Form.Get("id_token")).Audience, s.app.ID)
	}}.signedIn(t, s)
}

// startHandoff returns the path that starts a handoff, and a function that builds the request for the tokens.
func startHandoff(pairs ...string) (path string, redeem func(*testing.T, *harness.Visit) harness.Request) {
	verifier := oauth2.GenerateVerifier()
	query := harness.Form(append(pairs, "redirect_uri", firstPartyCallback, "state", "s",
		"code_challenge", oauth2.S256ChallengeFromVerifier(verifier))...)
	return "/login/app?" + query.Encode(), func(t *testing.T, end *harness.Visit) harness.Request {
		return harness.Request{
			Path: "/api/auth/exchange",
			JSON: object{"code": end.WantAway(t, firstPartyCallback).Get("code"), "code_verifier": verifier},
		}
	}
}

func handoffPageFlow(s *policyEnv, pairs ...string) pageFlow {
	path, redeem := startHandoff(pairs...)
	return pageFlow{openURL(path), func(t *testing.T, end *harness.Visit) outcome {
		return tokenOutcome(t, s.Do(t, redeem(t, end)), fixture.OrdersAPI)
	}}
}

func signInPage(t *testing.T, s *policyEnv) attempt {
	return handoffPageFlow(s).attemptAs(s, s.newUser(t), s.NewVisitor(t))
}

// newUpstreamUser returns a person who has signed in through the upstream, and the flow with which they did.
func newUpstreamUser(t *testing.T, s *policyEnv) (standin.Claims, pageFlow) {
	person, j := standin.Person(), handoffPageFlow(s, "upstream", "corp")
	person["email"] = corpAccount().Email
	toProvider := j.start
	j.start = func(t *testing.T, browser *harness.Visitor) *harness.Visit {
		sent := toProvider(t, browser).Away
		callback, _ := s.corp.Approve(t, sent, person)
		return browser.Open(t, sent.Query().Get("redirect_uri")+"?"+callback.Encode())
	}
	j.start(t, s.NewVisitor(t)).WantAway(t, firstPartyCallback) // The first sign-in creates the account.
	s.users = append(s.users, person.Text("email"))
	return person, j
}

func upstreamSignIn(t *testing.T, s *policyEnv) attempt {
	_, j := newUpstreamUser(t, s)
	return j.attemptAs(s, harness.Account{}, s.NewVisitor(t))
}

func idJAGRequest(t *testing.T, s *policyEnv) harness.Request {
	return s.app.Post("/oauth2/token", "grant_type", "urn:ietf:params:oauth:grant-type:token-exchange",
		"subject_token", s.Grant(t, s.app.Password(s.newUser(t), "scope", "openid")).IDToken,
		"subject_token_type", "urn:ietf:params:oauth:token-type:id_token",
		"requested_token_type", "urn:ietf:params:oauth:token-type:id-jag",
		"audience", otherServer, "resource", fixture.OrdersAPI)
}

func idJAGOutcome(t *testing.T, response *harness.Response) outcome {
	if response.Status == http.StatusOK {
		return allowed
	}
	expect.Mentions(t, "invalid_request access_denied", response.Want(t, http.StatusBadRequest).Text(t, "error"))
	return refused
}

func idJAGRedemption(more standin.Claims) lastRequest {
	return func(t *testing.T, s *policyEnv) harness.Request {
		person, _ := newUpstreamUser(t, s)
		claims := standin.Claims{
			"sub": person["sub"], "jti": person["sub"], "aud": s.Issuer, "client_id": s.app.ID,
			"exp": time.Now().Add(50 * time.Minute).Unix(),
		}
		return s.app.Post("/oauth2/token", "grant_type", "urn:ietf:params:oauth:grant-type:jwt-bearer",
			"assertion", s.corp.SignTyped("oauth-id-jag+jwt", claims.With(more)))
	}
}

func cookiesOf(response *harness.Response) string {
	var pairs []string
	for _, cookie := range (&http.Response{Header: response.Header}).Cookies() {
		pairs = append(pairs, cookie.Name+"="+cookie.Value)
	}
	return strings.Join(pairs, "; ")
}

// startProxySignIn returns the cookie that a signed-out browser gets on the wiki's host, and the URL to which it is
// redirected.
func startProxySignIn(t *testing.T, s *policyEnv) (binding, location string) {
	response := s.Do(t, wikiAuthRequest().With("Sec-Fetch-Mode", "navigate")).Want(t, http.StatusFound)
	return cookiesOf(response), response.Header.Get("Location")
}

// withProxyCookie follows the redirect back to the wiki, and returns the browser's next request there.
func withProxyCookie(t *testing.T, s *policyEnv, binding string, end *harness.Visit) harness.Request {
	end.WantAway(t, "https://"+fixture.WikiHost+"/.latchkey/callback")
	callback := harness.Request{Path: end.Away.RequestURI()}.With("Cookie", binding)
	return wikiAuthRequest().With("Cookie", cookiesOf(s.Do(t, callback).Want(t, http.StatusSeeOther)))
}

func proxySignIn(t *testing.T, s *policyEnv) attempt {
	binding, location := startProxySignIn(t, s)
	return pageFlow{openURL(location), func(t *testing.T, end *harness.Visit) outcome {
		s.Do(t, withProxyCookie(t, s, binding, end)).Want(t, http.StatusOK)
		return allowed
	}}.signedIn(t, s)
}

// The first-party API.

func isRefusal(response *harness.Response) bool {
	return response.Status == http.StatusUnauthorized || response.Status == http.StatusForbidden
}

func firstParty(d harness.Dialect, prepare lastRequest) accessPath {
	return func(t *testing.T, s *policyEnv) attempt {
		return singleRequest(prepare, func(t *testing.T, response *harness.Response) outcome {
			if isRefusal(response) {
				return refused
			}
			return tokenOutcome(t, response, s.audienceOf(d))
		})(t, s)
	}
}

func login(d harness.Dialect) accessPath {
	return firstParty(d, func(t *testing.T, s *policyEnv) harness.Request { return d.Login(s.newUser(t)) })
}

func registration(d harness.Dialect) accessPath {
	return firstParty(d, func(*testing.T, *policyEnv) harness.Request { return d.Register(corpAccount()) })
}

func jsonRefresh(d harness.Dialect) accessPath {
	return firstParty(d, func(t *testing.T, s *policyEnv) harness.Request {
		request := harness.RefreshRequest(s.Do(t, d.Login(s.newUser(t))).Text(t, "data", "refresh_token"))
		request.Path = d.Base + request.Path
		return request
	})
}

func renewal(t *testing.T, s *policyEnv) harness.Request {
	d := harness.Session
	return fixture.BearerPost(d.Base+"/api/auth/refresh", d.SignIn(t, s.Server, s.newUser(t)))
}

func passkeyLogin(t *testing.T, s *policyEnv) harness.Request {
	return s.PersonOf(t, s.newUser(t)).AddPasskey(t, "Laptop").Sign(t, s.BeginPasskeyLogin(t)).Login()
}

func enrollment(t *testing.T, s *policyEnv) harness.Request {
	account := s.newUser(t)
	s.manage(t, "PATCH /api/admin/users/"+account.Email,
		fixture.RolesBody("operator")) // An operator must have a factor.
	return confirmEnrollment(t, s.Server, enrollmentToken(t, s.Server, account))
}

func mailedCode(t *testing.T, s *policyEnv) harness.Request {
	email := s.newUser(t).Email
	begun := s.Do(t, harness.Request{Path: "/api/auth/email-login/begin", JSON: object{"email": email}})
	return harness.Request{Path: "/api/auth/email-login/finish", JSON: object{
		"challenge": begun.Text(t, "data", "challenge"),
		"code":      s.site.Inbox().Await(t, email, "sign in to", 1).Code(t),
	}}
}

// invitation registers the invited email address before accepting, so that there is an account to restrict.
func invitation(t *testing.T, s *policyEnv) harness.Request {
	account := corpAccount()
	link, err := url.Parse(s.Do(t, s.admin.Request("POST /api/admin/invitations", object{"email": account.Email})).
		Want(t, http.StatusCreated).Text(t, "data", "url"))
	must.Succeed(t, err)
	return harness.Request{
		Path: "/api/auth/accept-invitation",
		JSON: object{"token": link.Query().Get("token"), "password": s.register(t, account).Password},
	}
}

func handoff(t *testing.T, s *policyEnv) harness.Request {
	path, redeem := startHandoff()
	return redeem(t, s.NewVisitor(t).Open(t, path).SignIn(t, s.newUser(t)))
}

// The uses of a token or a cookie.

func use(prepare lastRequest) accessPath {
	return singleRequest(prepare, func(t *testing.T, response *harness.Response) outcome {
		if isRefusal(response) {
			return refused
		}
		response.Want(t, http.StatusOK)
		return allowed
	})
}

func withAppsToken(path string) lastRequest {
	return func(t *testing.T, s *policyEnv) harness.Request {
		return harness.Request{Path: path, Bearer: s.newTokens(t, s.app).AccessToken}
	}
}

func withFirstPartyToken(path string) lastRequest {
	return func(t *testing.T, s *policyEnv) harness.Request {
		return harness.Request{Path: path, Bearer: s.SignIn(t, s.newUser(t)).AccessToken}
	}
}

func introspection(prepare lastRequest) accessPath {
	return singleRequest(prepare, func(t *testing.T, response *harness.Response) outcome {
		switch found := harness.Decode[harness.Introspection](t, response.Want(t, http.StatusOK)); {
		case !found.Active:
			return refused
		case response.Text(t, "token_use") == "refresh_token":
			return allowed
		default:
			return audienceOutcome(found.Audience, fixture.OrdersAPI)
		}
	})
}

// API keys and impersonation.

// creationOutcome is for a request that makes a key or a link. An operator who is refused for the user's sake gets 409.
func creationOutcome(t *testing.T, response *harness.Response) outcome {
	t.Helper()
	if isRefusal(response) || response.Status == http.StatusConflict {
		return refused
	} else if response.Status != http.StatusOK {
		response.Want(t, http.StatusCreated)
	}
	return allowed
}

func ownKeyRequest(t *testing.T, s *policyEnv) harness.Request {
	person := s.PersonOf(t, s.newUser(t))
	return person.Request("POST /api/auth/api-keys", object{"api": "orders", "password": person.Password})
}

func operatorsKeyRequest(t *testing.T, s *policyEnv) harness.Request {
	return s.admin.Request("POST /api/admin/users/"+s.newUser(t).Email+"/api-keys", object{"api": "orders"})
}

// orgKeyRequest is the request of an organisation's owner. The key then depends on that owner.
func orgKeyRequest(t *testing.T, s *policyEnv) harness.Request {
	owner := s.PersonOf(t, s.newUser(t))
	s.Do(t, s.admin.Request("POST /api/admin/orgs", object{"slug": "shop"})).Want(t, http.StatusCreated)
	s.manage(t, "PUT /api/admin/orgs/shop/members/"+owner.ID(), fixture.RolesBody("owner"))
	return owner.Request("POST /api/orgs/shop/api-keys", object{"api": "orders", "password": owner.Password})
}

func newKey(t *testing.T, s *policyEnv, request lastRequest) string {
	return s.Do(t, request(t, s)).Want(t, http.StatusCreated).Text(t, "data", "key")
}

func keyExchange(t *testing.T, s *policyEnv) harness.Request {
	return exchangeBy(s.orders, newKey(t, s, ownKeyRequest))
}

func impersonationRequest(t *testing.T, s *policyEnv, by harness.Person) harness.Request {
	return by.Request("POST /api/admin/users/"+s.newUser(t).Email+"/impersonate", object{"reason": "Ticket 7"})
}

// impersonatingBrowser returns a browser in which the client "job", which has no second factor, is a new user.
func impersonatingBrowser(t *testing.T, s *policyEnv) *harness.Visitor {
	browser := s.NewVisitor(t)
	browser.Open(t, s.Do(t, impersonationRequest(t, s, s.job)).Text(t, "data", "url")).WantPage(t, "/account")
	return browser
}

func adminsImpersonationLink(t *testing.T, s *policyEnv) attempt {
	link := s.Do(t, impersonationRequest(t, s, s.admin)).Text(t, "data", "url")
	return func(t *testing.T) outcome {
		page := s.NewVisitor(t).Open(t, link)
		if page.Status == http.StatusNotFound {
			return refused
		}
		page.WantPage(t, "/account")
		return allowed
	}
}
