package accounts_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

var withSecondFactor = []string{"pwd", "otp", "mfa"}

func TestNoLoginMethodSkipsTheSecondFactor(t *testing.T) {
	o := fixture.NewOpenID(t, harness.SQLite(t))
	sessionsOf := func(t *testing.T, user harness.Person) []string {
		return o.Site.SQL(t, "SELECT id FROM sessions WHERE user_id = $1", user.User.ID)
	}
	// Each login method returns an access token, or else the text of its refusal.
	type wayIn func(t *testing.T, account harness.Account, code, wantRefusal string) string
	ways := map[string]wayIn{
		"the password grant": func(t *testing.T, account harness.Account, code, wantRefusal string) string {
			if request := o.App.Password(account, "otp", code, "scope", "openid"); wantRefusal != "" {
				return o.Do(t, request).WantOAuthError(t, http.StatusBadRequest, "invalid_grant").Description
			}
			tokens := o.Grant(t, o.App.Password(account, "otp", code, "scope", "openid"))
			tokens = o.Grant(t, o.App.Refresh(tokens.RefreshToken))
			expect.Equal(t, "amr of the ID token", harness.ParseJWT(t, tokens.IDToken).Methods, withSecondFactor)
			return tokens.AccessToken
		},
		"the pages": func(t *testing.T, account harness.Account, code, wantRefusal string) string {
			visitor, flow := o.NewVisitor(t), fixture.NewCodeFlow(o.App)
			page := visitor.Open(t, flow.Path()).SignIn(t, account)
			if page.Status == http.StatusOK {
				expect.Omits(t, string(page.Body), account.Password)
				page = page.Submit(t, "otp", code)
			}
			if wantRefusal == "" {
				return o.Grant(t, flow.Redeem(flow.Code(t, page))).AccessToken
			}
			page.Want(t, http.StatusBadRequest)
			expect.Equal(t, "signed in", o.SignedIn(t, visitor), false)
			return page.Words(t)
		},
	}
	covered := []string{}
	for _, d := range append([]harness.Dialect{harness.Standard.AtRoot()}, harness.Dialects...) {
		covered = append(covered, d.Login(harness.Account{}).Path)
		ways[d.Name+d.Base] = func(t *testing.T, account harness.Account, code, wantRefusal string) string {
			response := o.Do(t, fixture.LoginWithCode(d, account, code))
			if wantRefusal == "" {
				return d.Token(t, response.Want(t, http.StatusOK))
			}
			response.WantHeader(t, "Set-Cookie", "")
			if !strings.HasPrefix(wantRefusal, "MFA") { // Each dialect has its own code for a wrong password.
				expect.Omits(t, string(response.Want(t, http.StatusUnauthorized).Body), "MFA")
				return strings.ReplaceAll(string(response.Body), `"code"`, "")
			}
			return d.WantRefusal(t, response, http.StatusUnauthorized, wantRefusal)
		}
	}
	for _, route := range o.Operations(t, "/") {
		if strings.HasSuffix(route.Path, "/login") && !strings.Contains(route.Path, "passkey") {
			expect.Mentions(t, strings.Join(covered, " "), route.Path)
		}
	}

	for name, enter := range ways {
		t.Run(name, func(t *testing.T) {
			user := o.NewPerson(t)
			app := user.Enroll(t)
			before, right := sessionsOf(t, user), app.Code(t, 1)
			for _, code := range []string{"", right} {
				text := enter(t, user.Mistyped(), code, "password")
				expect.Omits(t, text, "code")
				expect.Omits(t, text, "factor")
			}
			for _, blank := range []string{"", " - "} {
				expect.Mentions(t, enter(t, user.Account, blank, "MFA_REQUIRED"), "required")
			}
			for _, wrong := range []string{app.UsedCode, app.Code(t, 5), "aaaa-aaaa-aaaa-aaaa"} {
				expect.Mentions(t, enter(t, user.Account, wrong, "MFA_INVALID"), "wrong")
			}
			expect.Equal(t, "sessions", sessionsOf(t, user), before)
			for _, code := range []string{right, app.RecoveryCodes[0]} {
				expect.Equal(t, "amr", harness.ParseJWT(t, enter(t, user.Account, code, "")).Methods, withSecondFactor)
			}
		})
	}

	t.Run("registering again", func(t *testing.T) {
		user := o.NewPerson(t)
		user.Enroll(t)
		account := user.Account
		account.Password = harness.StrongAccount().Password // Every dialect accepts this password.
		user.Must(t, "PUT /api/auth/password", object{
			"current_password": user.Password, "new_password": account.Password,
		})
		before := sessionsOf(t, user)
		for _, d := range harness.Registrars {
			expect.Equal(t, d.Name, o.Do(t, d.Register(account)).Status/100, 4)
		}
		o.NewVisitor(t).Open(t, "/register").
			Submit(t, "name", "N", "email", account.Email, "password", account.Password).Want(t, http.StatusConflict)
		expect.Equal(t, "sessions", sessionsOf(t, user), before)
	})

	t.Run("the first step counts only in its browser, and for its password", func(t *testing.T) {
		user := o.NewPerson(t)
		code := user.Enroll(t).RecoveryCodes[0]
		page, other := o.NewVisitor(t).Open(t, "/login").SignIn(t, user.Account), o.NewVisitor(t)
		copied := page.Form(t, "otp", code, "csrf", other.Open(t, "/login").Form(t).Form.Get("csrf"))
		expect.ErrorPage(t, other.Send(t, copied), http.StatusBadRequest, "sign in again")
		user.Must(t, "PUT /api/auth/password", object{
			"current_password": user.Password, "new_password": harness.StrongAccount().Password,
		})
		before := sessionsOf(t, user)
		page.Submit(t, "otp", code).Want(t, http.StatusBadRequest)
		expect.Equal(t, "sessions", sessionsOf(t, user), before)
	})
}
