package conformance_test

import (
	"maps"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/harness"
)

func TestPagesAreGuarded(t *testing.T) {
	o := newOpenID(t, harness.SQLite(t), harness.Env{"LATCHKEY_ISSUER": "https://auth.latchkey.test"})
	user, visitor := o.arrive(t)

	t.Run("headers", func(t *testing.T) {
		for _, path := range []string{
			"/", "/login", "/register", "/forgot-password", "/reset-password", "/device", "/logout", "/oauth2/authorize",
			newCodeFlow(o.guest).path(), newCodeFlow(o.app, "response_mode", "form_post").path(),
		} {
			page := visitor.Open(t, path).WantHeader(t, "X-Frame-Options", "DENY").WantHeader(t, "Cache-Control", "no-store").
				WantHeader(t, "Referrer-Policy", "same-origin").WantHeader(t, "X-Content-Type-Options", "nosniff")
			policy := page.Header.Get("Content-Security-Policy")
			mentions(t, policy, "default-src 'none'")
			mentions(t, policy, "frame-ancestors 'none'")
			omits(t, policy, "unsafe")
		}
		visitor.Open(t, newCodeFlow(o.app).path()).Want(t, http.StatusSeeOther).WantHeader(t, "Cache-Control", "no-store")
		visitor.Send(t, harness.Request{Path: newCodeFlow(o.guest).path()}.With("Origin", "https://other.test")).WantHeader(t, "Access-Control-Allow-Origin", "")
	})

	t.Run("a form needs its browser's token and our origin", func(t *testing.T) {
		strangers := o.NewVisitor(t).Open(t, "/login").Form(t).Form.Get("csrf")
		forms := []harness.Request{
			visitor.Open(t, "/login").Form(t, "identifier", o.admin.Email, "password", o.admin.Password),
			visitor.Open(t, "/register").Form(t, "name", "N", "email", "n@example.com", "password", user.Password),
			visitor.Open(t, "/forgot-password").Form(t, "email", user.Email),
			visitor.Open(t, newCodeFlow(o.guest).path()).Form(t, "decision", "allow"),
			visitor.Open(t, o.startDevice(t, o.guest).Complete).Submit(t).Form(t, "decision", "allow"),
			visitor.Open(t, "/logout").Form(t),
		}
		forms = append(forms, harness.Request{Path: "/login/code", Form: forms[0].Form})
		o.site.AwaitEmptyQueue(t)
		before := o.site.State(t)
		for _, form := range forms {
			for _, token := range []string{"", strangers} {
				forged := harness.Request{Path: form.Path, Form: overlay(maps.Clone(form.Form), []string{"csrf", token})}
				wantErrorPage(t, visitor.Send(t, forged), http.StatusForbidden, "another site")
				o.Do(t, forged).Want(t, http.StatusForbidden)
			}
			visitor.Send(t, form.With("Origin", "https://other.test")).Want(t, http.StatusForbidden)
			visitor.Send(t, form.With("Sec-Fetch-Site", "same-site")).Want(t, http.StatusForbidden)
		}
		equal(t, "the database", o.site.State(t), before)
	})

	t.Run("every sign-in gives a new, safe cookie, which is no token", func(t *testing.T) {
		visitor := o.NewVisitor(t)
		page := visitor.Open(t, "/login")
		first := page.SignIn(t, user.Account)
		old := harness.Request{Path: "/device"}.With("Cookie", visitor.Cookies())
		o.Do(t, old).Want(t, http.StatusOK)
		second := page.SignIn(t, user.Account)
		o.Do(t, old).Want(t, http.StatusSeeOther)
		for _, visit := range []*harness.Visit{page, first, second} {
			cookie := visit.SetCookies[0]
			equal(t, cookie.Name, []any{strings.HasPrefix(cookie.Name, "__Host-"), cookie.Secure, cookie.HttpOnly, cookie.SameSite, cookie.Path, cookie.Domain},
				[]any{true, true, true, http.SameSiteLaxMode, "/", ""})
		}
		cookie := second.SetCookies[0]
		unauthorized(t, o.Me(t, cookie.Value))
		o.Refresh(t, cookie.Value).Want(t, http.StatusUnauthorized)
		invalidGrant(t, o.Do(t, o.app.Refresh(cookie.Value)))
		for _, token := range []string{user.RefreshToken, user.AccessToken, o.obtain(t, visitor, o.app).RefreshToken} {
			o.Do(t, old.With("Cookie", cookie.Name+"="+token)).Want(t, http.StatusSeeOther)
		}
	})

	t.Run("next leads nowhere else", func(t *testing.T) {
		for _, next := range []string{"https://other.test", "//other.test", `/\other.test`, "/\t/other.test", "other.test", "javascript:1", "/../x", "/%2E%2e/x"} {
			o.NewVisitor(t).Open(t, "/login").Submit(t, "identifier", user.Email, "password", user.Password, "next", next).WantPage(t, "/")
		}
		o.NewVisitor(t).Open(t, "/login?next="+url.QueryEscape("/device")).SignIn(t, user.Account).WantPage(t, "/device")
	})

	t.Run("names stay text", func(t *testing.T) {
		const markup = `"><b>bold</b>`
		o.admin.Must(t, "PATCH /api/admin/clients/guest", object{"name": markup})
		login := o.NewVisitor(t).Open(t, newCodeFlow(o.guest, "login_hint", markup).path())
		for _, page := range []*harness.Visit{login, login.Submit(t, "password", user.Password), login.SignIn(t, user.Account)} {
			mentions(t, page.Words(t), markup)
			omits(t, string(page.Body), "<b>")
		}
	})

	t.Run("two tabs both finish, one by registering", func(t *testing.T) {
		visitor, account := o.NewVisitor(t), harness.NewAccount()
		one, two := newCodeFlow(o.app, "state", "one", "prompt", "create"), newCodeFlow(o.app, "state", "two")
		first, second := visitor.Open(t, one.path()).WantPage(t, "/register"), visitor.Open(t, two.path())
		code := one.code(t, first.Submit(t, "name", account.Name, "email", account.Email, "password", account.Password))
		o.Grant(t, two.redeem(two.code(t, second.SignIn(t, account))))
		o.Grant(t, one.redeem(code))
	})
}

func TestPagesUnderAPathAndWithRequiredVerification(t *testing.T) {
	site := harness.SQLite(t)
	app := site.CreateClient(t, "app", codeFlags)
	server := site.Start(t, harness.Env{"LATCHKEY_ISSUER": "https://latchkey.test/auth", "LATCHKEY_EMAIL_VERIFICATION": "required"})
	server.SignUp(t)
	account, visitor, flow := server.SignUp(t), server.NewVisitor(t), newCodeFlow(app)

	page := visitor.Open(t, flow.path()).WantPage(t, "/login").SignIn(t, account)
	wantErrorPage(t, page, http.StatusForbidden, "verify")
	visitor.Open(t, site.Inbox().Await(t, account.Email, "", 1).Link(t).String()).Submit(t).WantPage(t, "/verify-email")
	tokens := server.Grant(t, flow.redeem(flow.code(t, page.SignIn(t, account).Submit(t, "decision", "allow"))))
	equal(t, "iss", harness.ParseJWT(t, tokens.IDToken).Issuer, server.Issuer)
}
