package conformance_test

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"golang.org/x/oauth2"

	"github.com/latchkey/latchkey/conformance/harness"
)

const (
	appCallback = "https://app.test/callback" // only a name: nothing connects to it
	codeFlags   = "--grant authorization_code,refresh_token,device_code,password --scope openid,profile,email,phone,roles " +
		"--audience " + ordersAPI + " --audience " + billingAPI + " --redirect-uri " + appCallback + " "
	deviceGrant = "urn:ietf:params:oauth:grant-type:device_code"
)

// openID is a server with an admin and two clients: app is trusted, and guest needs consent.
type openID struct {
	*harness.Server
	site       *harness.Site
	admin      harness.Person
	app, guest harness.Client
}

func newOpenID(t *testing.T, site *harness.Site, env ...harness.Env) openID {
	t.Helper()
	o := openID{site: site, app: site.CreateClient(t, "app", codeFlags+"--trusted"), guest: site.CreateClient(t, "guest", codeFlags)}
	o.Server = site.Start(t, env...)
	o.admin = o.NewPerson(t)
	return o
}

// arrive returns a new user, and a browser in which they are signed in.
func (o openID) arrive(t *testing.T) (harness.Person, *harness.Visitor) {
	t.Helper()
	user := o.NewPerson(t)
	return user, o.SignedInVisitor(t, user.Account)
}

// obtain runs the code flow in a browser that needs no page.
func (o openID) obtain(t *testing.T, visitor *harness.Visitor, client harness.Client, pairs ...string) harness.Tokens {
	t.Helper()
	flow := newCodeFlow(client, pairs...)
	return o.Grant(t, flow.redeem(flow.code(t, visitor.Open(t, flow.path()))))
}

// consent runs the code flow for guest, and allows it.
func (o openID) consent(t *testing.T, visitor *harness.Visitor, pairs ...string) harness.Tokens {
	t.Helper()
	flow := newCodeFlow(o.guest, pairs...)
	return o.Grant(t, flow.redeem(flow.code(t, visitor.Open(t, flow.path()).Submit(t, "decision", "allow"))))
}

// wantEnded requires that a client's session is refused, and is in the feed.
func (o openID) wantEnded(t *testing.T, client harness.Client, tokens harness.Tokens) {
	t.Helper()
	o.Userinfo(t, tokens.AccessToken).Want(t, http.StatusUnauthorized)
	invalidGrant(t, o.Do(t, client.Refresh(tokens.RefreshToken)))
	if id := harness.ParseJWT(t, tokens.AccessToken).SessionID; !slices.Contains(feedIDs(o.Feed(t, o.app)), id) {
		t.Errorf("the session %s is not in the feed", id)
	}
}

func (o openID) signedIn(t *testing.T, visitor *harness.Visitor) bool {
	t.Helper()
	return visitor.Open(t, newCodeFlow(o.app, "prompt", "none").path()).WantAway(t, appCallback).Get("error") != "login_required"
}

// age moves a time in a client's tickets into the past.
func (o openID) age(t *testing.T, client harness.Client, member string) {
	t.Helper()
	o.site.SQL(t, "UPDATE tickets SET content = replace(content, $1, $2) WHERE client_id = $3", `"`+member+`":`, `"`+member+`":-`, client.ID)
}

// codeFlow is a client's side of one authorization request.
type codeFlow struct {
	client   harness.Client
	query    url.Values
	verifier string
}

// newCodeFlow returns a valid request, changed by the pairs. An empty value removes a parameter.
func newCodeFlow(client harness.Client, pairs ...string) codeFlow {
	verifier := oauth2.GenerateVerifier()
	return codeFlow{client: client, verifier: verifier, query: overlay(harness.Form(
		"client_id", client.ID, "redirect_uri", appCallback, "response_type", "code", "scope", "openid", "state", "s &=+é",
		"code_challenge", oauth2.S256ChallengeFromVerifier(verifier), "code_challenge_method", "S256",
	), pairs)}
}

func overlay(form url.Values, pairs []string) url.Values {
	for name, values := range harness.Form(pairs...) {
		if form[name] = values; strings.Join(values, "") == "" {
			delete(form, name)
		}
	}
	return form
}

func (f codeFlow) path() string { return "/oauth2/authorize?" + f.query.Encode() }

// answer requires a return to the client, with its state and the issuer.
func (f codeFlow) answer(t *testing.T, visit *harness.Visit) url.Values {
	t.Helper()
	uri := f.query.Get("redirect_uri")
	if uri == "" {
		uri = appCallback
	}
	answer := visit.WantAway(t, uri)
	equal(t, "state", answer["state"], f.query["state"])
	if answer.Get("iss") == "" {
		t.Errorf("%v has no iss", answer)
	}
	return answer
}

func (f codeFlow) code(t *testing.T, visit *harness.Visit) string {
	t.Helper()
	answer := f.answer(t, visit)
	if answer.Get("code") == "" || answer.Has("error") {
		t.Fatalf("got %v, want a code", answer)
	}
	return answer.Get("code")
}

func (f codeFlow) wantError(t *testing.T, visit *harness.Visit, want string) {
	t.Helper()
	if answer := f.answer(t, visit); answer.Get("error") != want || answer.Has("code") {
		t.Errorf("got %v, want the error %s", answer, want)
	}
}

func (f codeFlow) redeem(code string, pairs ...string) harness.Request {
	request := f.client.Post("/oauth2/token", "grant_type", "authorization_code", "code", code, "code_verifier", f.verifier)
	overlay(overlay(request.Form, []string{"redirect_uri", f.query.Get("redirect_uri")}), pairs)
	return request
}

// wantErrorPage requires an error that is shown, and not sent anywhere.
func wantErrorPage(t *testing.T, visit *harness.Visit, status int, word string) {
	t.Helper()
	visit.Want(t, status).WantHeader(t, "Location", "").WantHeader(t, "Content-Type", "text/html; charset=utf-8")
	mentions(t, visit.Words(t), word)
}
