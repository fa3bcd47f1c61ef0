package conformance_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/harness"
)

var withSecondFactor = []string{"pwd", "otp", "mfa"}

func loginWithCode(d harness.Dialect, account harness.Account, code string) harness.Request {
	request := d.Login(account)
	body, _ := request.JSON.(map[string]string)
	body["otp"] = code
	return request
}

func TestNoWayInSkipsTheSecondFactor(t *testing.T) {
	o := newOpenID(t, harness.SQLite(t))
	sessionsOf := func(t *testing.T, user harness.Person) []string {
		return o.site.SQL(t, "SELECT id FROM sessions WHERE user_id = $1", user.User.ID)
	}
	// A way in returns an access token, or else the text of its refusal.
	type wayIn func(t *testing.T, account harness.Account, code, wantRefusal string) string
	ways := map[string]wayIn{
		"the password grant": func(t *testing.T, account harness.Account, code, wantRefusal string) string {
			if request := o.app.Password(account, "otp", code, "scope", "openid"); wantRefusal != "" {
				return o.Do(t, request).WantOAuthError(t, http.StatusBadRequest, "invalid_grant").Description
			}
			tokens := o.Grant(t, o.app.Password(account, "otp", code, "scope", "openid"))
			tokens = o.Grant(t, o.app.Refresh(tokens.RefreshToken))
			equal(t, "amr of the ID token", harness.ParseJWT(t, tokens.IDToken).Methods, withSecondFactor)
			return tokens.AccessToken
		},
		"the pages": func(t *testing.T, account harness.Account, code, wantRefusal string) string {
			visitor, flow := o.NewVisitor(t), newCodeFlow(o.app)
			page := visitor.Open(t, flow.path()).SignIn(t, account)
			if page.Status == http.StatusOK {
				omits(t, string(page.Body), account.Password)
				page = page.Submit(t, "otp", code)
			}
			if wantRefusal == "" {
				return o.Grant(t, flow.redeem(flow.code(t, page))).AccessToken
			}
			page.Want(t, http.StatusBadRequest)
			equal(t, "signed in", o.signedIn(t, visitor), false)
			return page.Words(t)
		},
	}
	covered := []string{}
	for _, d := range append([]harness.Dialect{harness.Standard.AtRoot()}, harness.Dialects...) {
		covered = append(covered, d.Login(harness.Account{}).Path)
		ways[d.Name+d.Base] = func(t *testing.T, account harness.Account, code, wantRefusal string) string {
			answer := o.Do(t, loginWithCode(d, account, code))
			if wantRefusal == "" {
				return d.Token(t, answer.Want(t, http.StatusOK))
			}
			answer.WantHeader(t, "Set-Cookie", "")
			if !strings.HasPrefix(wantRefusal, "MFA") { // each dialect has its own code for a wrong password
				omits(t, string(answer.Want(t, http.StatusUnauthorized).Body), "MFA")
				return strings.ReplaceAll(string(answer.Body), `"code"`, "")
			}
			return d.WantRefusal(t, answer, http.StatusUnauthorized, wantRefusal)
		}
	}
	for _, route := range o.Operations(t, "/") {
		if strings.HasSuffix(route.Path, "/login") && !strings.Contains(route.Path, "passkey") {
			mentions(t, strings.Join(covered, " "), route.Path)
		}
	}

	for name, enter := range ways {
		t.Run(name, func(t *testing.T) {
			user := o.NewPerson(t)
			app := user.Enroll(t)
			before, right := sessionsOf(t, user), app.Code(t, 1)
			for _, code := range []string{"", right} {
				text := enter(t, user.Mistyped(), code, "password")
				omits(t, text, "code")
				omits(t, text, "factor")
			}
			for _, blank := range []string{"", " - "} {
				mentions(t, enter(t, user.Account, blank, "MFA_REQUIRED"), "required")
			}
			for _, wrong := range []string{app.Spent, app.Code(t, 5), "aaaa-aaaa-aaaa-aaaa"} {
				mentions(t, enter(t, user.Account, wrong, "MFA_INVALID"), "wrong")
			}
			equal(t, "sessions", sessionsOf(t, user), before)
			for _, code := range []string{right, app.RecoveryCodes[0]} {
				equal(t, "amr", harness.ParseJWT(t, enter(t, user.Account, code, "")).Methods, withSecondFactor)
			}
		})
	}

	t.Run("registering again", func(t *testing.T) {
		user := o.NewPerson(t)
		user.Enroll(t)
		account := user.Account
		account.Password = harness.StrongAccount().Password // one that every dialect accepts
		user.Must(t, "PUT /api/auth/password", object{"current_password": user.Password, "new_password": account.Password})
		before := sessionsOf(t, user)
		for _, d := range harness.Registrars {
			equal(t, d.Name, o.Do(t, d.Register(account)).Status/100, 4)
		}
		o.NewVisitor(t).Open(t, "/register").Submit(t, "name", "N", "email", account.Email, "password", account.Password).Want(t, http.StatusConflict)
		equal(t, "sessions", sessionsOf(t, user), before)
	})

	t.Run("the first step counts only in its browser, and for its password", func(t *testing.T) {
		user := o.NewPerson(t)
		code := user.Enroll(t).RecoveryCodes[0]
		page, other := o.NewVisitor(t).Open(t, "/login").SignIn(t, user.Account), o.NewVisitor(t)
		copied := page.Form(t, "otp", code, "csrf", other.Open(t, "/login").Form(t).Form.Get("csrf"))
		wantErrorPage(t, other.Send(t, copied), http.StatusBadRequest, "sign in again")
		user.Must(t, "PUT /api/auth/password", object{"current_password": user.Password, "new_password": harness.StrongAccount().Password})
		before := sessionsOf(t, user)
		page.Submit(t, "otp", code).Want(t, http.StatusBadRequest)
		equal(t, "sessions", sessionsOf(t, user), before)
	})
}
