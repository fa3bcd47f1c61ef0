package hooks_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/conformance/standin"
)

// This file has the parts of TestATokenHook that do not depend on the grant.

const maxAnswerBytes = 4096

func (o tokenSite) checkQuestion(t *testing.T) {
	user := o.NewPerson(t)
	o.Admin.Must(t, "PATCH "+user.AdminPath(), object{"attributes": object{"customer": "c-7"}})
	o.Grant(t, o.App.Password(user.Account, "scope", "openid email"))
	asked := o.hook.last(t, user.Email)
	expect.SameSet(t, "members", expect.Members(t, []byte(asked.Body)),
		"type", "user", "client_id", "organization", "scope")
	expect.Equal(t, "user", asked.User.ID, user.User.ID)
	expect.Equal(t, "attributes", asked.User.Attributes, map[string]string{"customer": "c-7"})
	expect.Equal(t, "scope", asked.Scope, "openid email")
	expect.Mentions(t, asked.Body, `"organization":null`)
	expect.Omits(t, asked.Body, "password")

	orgID := o.Admin.Call(t, "POST /api/admin/orgs", object{"slug": "acme"}).Text(t, "data", "id")
	o.Admin.Must(t, "PUT /api/admin/orgs/acme/members/"+user.ID(), fixture.RolesBody("owner"))
	forOrg := harness.RefreshRequest(user.RefreshToken).WithField(t, "organization", "acme")
	o.hook.answer(user.Email, status(http.StatusBadGateway))
	o.Do(t, forOrg).Want(t, http.StatusServiceUnavailable)
	o.hook.answer(user.Email, body(goldPlan))
	token := o.Do(t, forOrg).Text(t, "data", "access_token")
	expect.Equal(t, "claims", []string{claim(t, token, "plan"), claim(t, token, "org_id")},
		[]string{`"gold"`, `"` + orgID + `"`})
	org := o.hook.last(t, user.Email).Organization
	expect.Equal(t, "organization", append(org.Roles, org.ID, org.Slug), []string{"owner", orgID, "acme"})
}

func (o tokenSite) checkClaims(t *testing.T) {
	user := o.NewPerson(t)
	o.hook.answer(user.Email, body(fixture.Padded(
		`{"claims": {"seats": 9007199254740993, "https://app.test/limits": {"a":[true,null]}, "gone": null}}`,
		maxAnswerBytes)))
	tokens := o.Grant(t, o.App.Password(user.Account))
	for name, want := range map[string]string{
		"seats": "9007199254740993", "https://app.test/limits": `{"a":[true,null]}`, "gone": "",
	} {
		expect.Equal(t, name, claim(t, tokens.AccessToken, name), want)
	}
	expect.Mentions(t, string(o.Do(t, o.App.Introspect(tokens.AccessToken)).Body), `"seats":9007199254740993`)

	o.hook.answer(user.Email, body("{}"))
	expect.Equal(t, "seats after a refresh",
		claim(t, o.Grant(t, o.App.Refresh(tokens.RefreshToken)).AccessToken, "seats"), "")
}

func (o tokenSite) checkBadAnswers(t *testing.T) {
	user, elsewhere := o.NewPerson(t), standin.NewReceiver(t)
	answers := map[string]http.HandlerFunc{
		"201": status(http.StatusCreated), "403": status(http.StatusForbidden),
		"too large": body(fixture.Padded("{}", maxAnswerBytes+1)),
		"a redirect": func(w http.ResponseWriter, r *http.Request) {
			http.Redirect(w, r, elsewhere.URL, http.StatusTemporaryRedirect)
		},
		"a closed connection": func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
	}
	for _, text := range []string{
		"", "null", "[]", "<html>", "{}{}", `{"denied": "misspelt"}`, `{"deny": true}`, `{"claims": []}`,
		`{"claims": {"a": 1, "a": 2}}`, `{"claims": {"": 1}}`, `{"claims": {"a b": 1}}`, "{\"claims\": {\"a\": \"\xff\"}}",
	} {
		answers[text] = body(text)
	}
	for name := range strings.FieldsSeq("iss sub SUB aud exp nbf iat jti sid gen rev scope client_id act cnf amr acr " +
		"nonce email email_verified role roles groups permissions userId org_id org_roles org_rev active locale") {
		answers[name] = body(`{"claims": {"` + name + `": "x"}}`)
	}
	for name, answer := range answers {
		o.hook.answer(user.Email, answer)
		if got := o.Refresh(t, user.RefreshToken); got.Status != http.StatusServiceUnavailable {
			t.Fatalf("the answer %q gives %s", name, got)
		}
	}
	expect.Equal(t, "requests at the redirect's target", len(elsewhere.Received("")), 0)
	o.AwaitLog(t, "the claim iss is reserved")
	expect.Omits(t, o.Log(), urlCredential)
	o.hook.answer(user.Email, body("{}"))
	o.Rotate(t, user.RefreshToken)
}

func (o tokenSite) checkDenials(t *testing.T) {
	user := o.NewPerson(t)
	for answer, want := range map[string]string{
		`{"deny": "Zahlung\r\n fällig\u0000"}`:         "Zahlung fällig",
		`{"deny": ""}`:                                 "The request was refused",
		`{"deny": "No {way}", "claims": {"sub": "1"}}`: "No {way}",
		`{"deny": "` + strings.Repeat("é", 301) + `"}`: strings.Repeat("é", 300),
	} {
		o.hook.answer(user.Email, body(answer))
		refused := o.Login(t, user.Email, user.Password).Want(t, http.StatusForbidden)
		expect.Equal(t, "message", refused.Text(t, "error", "message"), want)
	}
	expect.Equal(t, "failed logins", o.Site.SQL(t, "SELECT detail, count(*) FROM audit_events "+
		"WHERE action = 'login.failed' AND user_id = $1 GROUP BY 1", user.User.ID), []string{"access_denied 4"})
	o.Me(t, user.AccessToken).Want(t, http.StatusOK)
}

func (o tokenSite) checkRefusedRequests(t *testing.T) {
	user := o.NewPerson(t)
	user.Enroll(t)
	before := len(o.hook.about(user.Email))
	for _, request := range []harness.Request{
		harness.Standard.Login(user.Mistyped()), harness.Standard.Login(user.Account),
		fixture.LoginWithCode(harness.Standard, user.Account, "aaaaa-aaaaa"),
		harness.RefreshRequest(user.RefreshToken).WithField(t, "organization", "nowhere"),
	} {
		expect.Equal(t, "the class of the status", o.Do(t, request).Status/100, 4)
	}
	expect.Equal(t, "questions", len(o.hook.about(user.Email)), before)
}

func (o tokenSite) checkReplay(t *testing.T) {
	user := o.NewPerson(t)
	next := o.Rotate(t, user.RefreshToken)
	flow := fixture.NewCodeFlow(o.App)
	redeem := flow.Redeem(flow.Code(t, o.SignedInVisitor(t, user.Account).Open(t, flow.Path())))
	ofCode := o.Grant(t, redeem)

	o.hook.answer(user.Email, status(http.StatusInternalServerError))
	o.Refresh(t, user.RefreshToken).Want(t, http.StatusUnauthorized)
	o.Me(t, next.AccessToken).Want(t, http.StatusUnauthorized)
	expect.InvalidGrant(t, o.Do(t, redeem))
	o.Userinfo(t, ofCode.AccessToken).Want(t, http.StatusUnauthorized)
}

// whileAsked returns an answer that first sends a request to the server, and requires 200 for it.
func whileAsked(server *harness.Server, request harness.Request) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if response, err := server.Try(request); err == nil && response.Status == http.StatusOK {
			body("{}")(w, r)
		}
	}
}

// If a request held a lock while it asked the hook, it would always time out here. One success is therefore enough.
func (o tokenSite) checkNoLock(t *testing.T) {
	user := o.NewPerson(t)
	flow := fixture.NewCodeFlow(o.App)
	redeem := flow.Redeem(flow.Code(t, o.SignedInVisitor(t, user.Account).Open(t, flow.Path())))
	for _, request := range []harness.Request{
		redeem, harness.Standard.Login(user.Account), harness.RefreshRequest(user.RefreshToken),
	} {
		edit := o.Admin.Request("PATCH "+user.AdminPath(), object{"name": request.Path})
		o.hook.answer(user.Email, whileAsked(o.Server, edit))
		harness.Eventually(t, "the hook can edit the user during "+request.Path,
			func() bool { return o.Do(t, request).Status == http.StatusOK })
	}
}

func (o tokenSite) checkLogoutMeanwhile(t *testing.T) {
	user := o.NewPerson(t)
	for _, step := range [][2]harness.Request{
		{harness.RefreshRequest(user.RefreshToken), o.Admin.Request("DELETE "+user.AdminPath()+"/sessions", nil)},
		{harness.Standard.Login(user.Account), o.Admin.Request("PATCH "+user.AdminPath(), object{"disabled": true})},
	} {
		o.hook.answer(user.Email, whileAsked(o.Server, step[1]))
		var got *harness.Response
		harness.Eventually(t, "the hook answers in time", func() bool {
			got = o.Do(t, step[0])
			return got.Status != http.StatusServiceUnavailable
		})
		expect.Equal(t, "the class of the status of "+step[0].Path, got.Status/100, 4)
	}
}
