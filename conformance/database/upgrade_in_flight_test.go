package database_test

import (
	"net/http"
	"strings"
	"testing"

	"golang.org/x/oauth2"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

// Nothing connects to these URLs.
const (
	handoffCallback = "https://own.test/signed-in"
	proxiedOrigin   = "https://" + fixture.WikiHost
)

// inFlight is two replicas of different releases. Each flow begins on first and continues on second. A flow that
// issues a code then redeems it on first, so that the code crosses between the releases too.
type inFlight struct {
	site          *harness.Site
	app           harness.Client
	admin         harness.Person
	first, second *harness.Server
}

func TestFlowsInFlightSurviveAnUpgrade(t *testing.T) {
	harness.EachEmpty(t, func(t *testing.T, site *harness.Site) {
		site.Env["LATCHKEY_APP_REDIRECT_URIS"] = handoffCallback
		old := site.Start(t, harness.LastRelease(t))
		admin := old.NewPerson(t)
		current := site.Start(t)
		app := site.CreateClient(t, "app", fixture.WebFlags)
		site.CreateClient(t, "wiki", "--type proxy --redirect-uri "+proxiedOrigin)

		for direction, f := range map[string]inFlight{
			"old to new": {site, app, admin, old, current},
			"new to old": {site, app, admin, current, old},
		} {
			t.Run(direction, func(t *testing.T) {
				t.Run("authorization request", f.authorize)
				t.Run("handoff", f.handoff)
				t.Run("forward auth", f.forwardAuth)
				t.Run("reset link", f.resetPassword)
				t.Run("password change cancels a reset link", f.cancelReset)
				t.Run("invitation", f.acceptInvitation)
			})
		}
		expect.Omits(t, old.Log()+current.Log(), `"level":"ERROR"`)
	})
}

// signIn follows a URL to the sign-in page on the first replica, and submits the form to the second.
func (f inFlight) signIn(t *testing.T, location string) *harness.Visit {
	t.Helper()
	visitor := f.first.NewVisitor(t)
	form := visitor.Open(t, location).WantPage(t, "/login")
	visitor.Server = f.second
	return form.SignIn(t, f.admin.Account)
}

func (f inFlight) authorize(t *testing.T) {
	flow := fixture.NewCodeFlow(f.app)
	tokens := f.first.Grant(t, flow.Redeem(flow.Code(t, f.signIn(t, flow.Path()))))
	f.second.Userinfo(t, tokens.AccessToken).Want(t, http.StatusOK)
}

func (f inFlight) handoff(t *testing.T) {
	verifier := oauth2.GenerateVerifier()
	query := harness.Form("redirect_uri", handoffCallback, "state", "kept",
		"code_challenge", oauth2.S256ChallengeFromVerifier(verifier))
	returned := f.signIn(t, "/login/app?"+query.Encode()).WantAway(t, handoffCallback)
	expect.Equal(t, "state", returned.Get("state"), "kept")
	body := map[string]string{"code": returned.Get("code"), "code_verifier": verifier}
	response := f.first.Do(t, harness.Request{Path: "/api/auth/exchange", JSON: body})
	f.second.Me(t, harness.Data[harness.Tokens](t, response, http.StatusOK).AccessToken).Want(t, http.StatusOK)
}

func (f inFlight) forwardAuth(t *testing.T) {
	check := harness.Request{Path: "/forward-auth?client=wiki"}.
		With("X-Forwarded-Host", fixture.WikiHost).With("X-Forwarded-Uri", "/page")
	redirect := f.first.Do(t, check.With("Sec-Fetch-Mode", "navigate")).Want(t, http.StatusFound)
	visit := f.signIn(t, redirect.Header.Get("Location"))
	visit.WantAway(t, proxiedOrigin+"/.latchkey/callback")
	callback := f.first.Do(t, withCookiesOf(redirect, harness.Request{Path: visit.Away.RequestURI()}))
	callback.Want(t, http.StatusSeeOther).WantHeader(t, "Location", proxiedOrigin+"/page")
	f.second.Do(t, withCookiesOf(callback, check)).Want(t, http.StatusOK)
}

// withCookiesOf adds to a request the cookies that a response has set.
func withCookiesOf(response *harness.Response, request harness.Request) harness.Request {
	var pairs []string
	for _, cookie := range (&http.Response{Header: response.Header}).Cookies() {
		pairs = append(pairs, cookie.Name+"="+cookie.Value)
	}
	return request.With("Cookie", strings.Join(pairs, "; "))
}

func (f inFlight) resetPassword(t *testing.T) {
	account := f.first.SignUp(t)
	token := fixture.MailedReset(t, f.first, f.site.Inbox(), account.Email, 1)
	account.Password = harness.NewSecret()
	f.second.Do(t, fixture.ResetRequest(token, account.Password)).Want(t, http.StatusOK)
	f.first.SignIn(t, account)
	expect.Invalid(t, f.first.Do(t, fixture.ResetRequest(token, harness.NewSecret())))
}

func (f inFlight) cancelReset(t *testing.T) {
	account := f.first.SignUp(t)
	access := f.first.SignIn(t, account).AccessToken
	token := fixture.MailedReset(t, f.first, f.site.Inbox(), account.Email, 1)
	f.first.Get(t, "/reset-password?token="+token).Want(t, http.StatusOK)
	change := fixture.ChangePassword(harness.Standard.AtRoot(), access, account.Password, harness.NewSecret())
	f.second.Do(t, change).Want(t, http.StatusOK)
	expect.Invalid(t, f.first.Do(t, fixture.ResetRequest(token, harness.NewSecret())))
}

func (f inFlight) acceptInvitation(t *testing.T) {
	account := harness.NewAccount()
	invite := f.admin.Request("POST /api/admin/invitations", map[string]string{"email": account.Email})
	f.first.Do(t, invite).Want(t, http.StatusCreated)
	token := f.site.Inbox().Await(t, account.Email, "invitation", 1).Token(t)
	accept := harness.Request{
		Path: "/api/auth/accept-invitation", JSON: map[string]string{"token": token, "password": account.Password},
	}
	f.second.Do(t, accept).Want(t, http.StatusOK)
	f.first.Login(t, account.Email, account.Password).Want(t, http.StatusOK)
	expect.Invalid(t, f.first.Do(t, accept))
}
