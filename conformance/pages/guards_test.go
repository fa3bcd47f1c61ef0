package pages_test

import (
	"maps"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestPagesAreGuarded(t *testing.T) {
	o := fixture.NewOpenID(t, harness.SQLite(t), harness.Env{"LATCHKEY_ISSUER": "https://auth.latchkey.test"})
	user, visitor := o.NewSignedInUser(t)

	t.Run("headers", func(t *testing.T) {
		for _, path := range []string{
			"/", "/login", "/register", "/forgot-password", "/reset-password", "/device", "/logout",
			"/oauth2/authorize",
			fixture.NewCodeFlow(o.Guest).Path(), fixture.NewCodeFlow(o.App, "response_mode", "form_post").Path(),
		} {
			page := visitor.Open(t, path).WantHeader(t, "X-Frame-Options", "DENY").
				WantHeader(t, "Cache-Control", "no-store").
				WantHeader(t, "Referrer-Policy", "same-origin").WantHeader(t, "X-Content-Type-Options", "nosniff")
			policy := page.Header.Get("Content-Security-Policy")
			expect.Mentions(t, policy, "default-src 'none'")
			expect.Mentions(t, policy, "frame-ancestors 'none'")
			expect.Omits(t, policy, "unsafe")
		}
		visitor.Open(t, fixture.NewCodeFlow(o.App).Path()).Want(t, http.StatusSeeOther).
			WantHeader(t, "Cache-Control", "no-store")
		visitor.Send(t, harness.Request{
			Path: fixture.NewCodeFlow(o.Guest).Path(),
		}.With("Origin", "https://other.test")).WantHeader(t, "Access-Control-Allow-Origin", "")
	})

	t.Run("a form needs its browser's token and our origin", func(t *testing.T) {
		strangers := o.NewVisitor(t).Open(t, "/login").Form(t).Form.Get("csrf")
		forms := []harness.Request{
			visitor.Open(t, "/login").Form(t, "identifier", o.Admin.Email, "password", o.Admin.Password),
			visitor.Open(t, "/register").Form(t, "name", "N", "email", "n@example.com", "password", user.Password),
			visitor.Open(t, "/forgot-password").Form(t, "email", user.Email),
			visitor.Open(t, fixture.NewCodeFlow(o.Guest).Path()).Form(t, "decision", "allow"),
			visitor.Open(t, o.StartDevice(t, o.Guest).Complete).Submit(t).Form(t, "decision", "allow"),
			visitor.Open(t, "/logout").Form(t),
		}
		forms = append(forms, harness.Request{Path: "/login/code", Form: forms[0].Form})
		o.Site.AwaitEmptyQueue(t)
		before := o.Site.State(t)
		for _, form := range forms {
			for _, token := range []string{"", strangers} {
				forged := harness.Request{
					Path: form.Path, Form: fixture.Overlay(maps.Clone(form.Form), []string{"csrf", token}),
				}
				expect.ErrorPage(t, visitor.Send(t, forged), http.StatusForbidden, "another site")
				o.Do(t, forged).Want(t, http.StatusForbidden)
			}
			visitor.Send(t, form.With("Origin", "https://other.test")).Want(t, http.StatusForbidden)
			visitor.Send(t, form.With("Sec-Fetch-Site", "same-site")).Want(t, http.StatusForbidden)
		}
		expect.Equal(t, "the database", o.Site.State(t), before)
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
			expect.Equal(t, cookie.Name, []any{
				strings.HasPrefix(cookie.Name, "__Host-"), cookie.Secure, cookie.HttpOnly, cookie.SameSite, cookie.Path,
				cookie.Domain,
			},
				[]any{true, true, true, http.SameSiteLaxMode, "/", ""})
		}
		cookie := second.SetCookies[0]
		expect.Unauthorized(t, o.Me(t, cookie.Value))
		o.Refresh(t, cookie.Value).Want(t, http.StatusUnauthorized)
		expect.InvalidGrant(t, o.Do(t, o.App.Refresh(cookie.Value)))
		for _, token := range []string{user.RefreshToken, user.AccessToken, o.Obtain(t, visitor, o.App).RefreshToken} {
			o.Do(t, old.With("Cookie", cookie.Name+"="+token)).Want(t, http.StatusSeeOther)
		}
	})

	t.Run("next leads nowhere else", func(t *testing.T) {
		for _, next := range []string{
			"https://other.test", "//other.test", `/\other.test`, "/\t/other.test", "other.test", "javascript:1",
			"/../x", "/%2E%2e/x",
		} {
			o.NewVisitor(t).Open(t, "/login").
				Submit(t, "identifier", user.Email, "password", user.Password, "next", next).WantPage(t, "/")
		}
		o.NewVisitor(t).Open(t, "/login?next="+url.QueryEscape("/device")).SignIn(t, user.Account).
			WantPage(t, "/device")
	})

	t.Run("names stay text", func(t *testing.T) {
		const markup = `"><b>bold</b>`
		o.Admin.Must(t, "PATCH /api/admin/clients/guest", object{"name": markup})
		login := o.NewVisitor(t).Open(t, fixture.NewCodeFlow(o.Guest, "login_hint", markup).Path())
		for _, page := range []*harness.Visit{
			login, login.Submit(t, "password", user.Password), login.SignIn(t, user.Account),
		} {
			expect.Mentions(t, page.Words(t), markup)
			expect.Omits(t, string(page.Body), "<b>")
		}
	})

	t.Run("two tabs both finish, one by registering", func(t *testing.T) {
		visitor, account := o.NewVisitor(t), harness.NewAccount()
		one, two := fixture.NewCodeFlow(o.App, "state", "one", "prompt", "create"),
			fixture.NewCodeFlow(o.App, "state", "two")
		first, second := visitor.Open(t, one.Path()).WantPage(t, "/register"), visitor.Open(t, two.Path())
		code := one.Code(t, first.Submit(t, "name", account.Name, "email", account.Email, "password", account.Password))
		o.Grant(t, two.Redeem(two.Code(t, second.SignIn(t, account))))
		o.Grant(t, one.Redeem(code))
	})
}

func TestPagesUnderAPathAndWithRequiredVerification(t *testing.T) {
	site := harness.SQLite(t)
	app := site.CreateClient(t, "app", fixture.CodeFlags)
	server := site.Start(t, harness.Env{
		"LATCHKEY_ISSUER": "https://latchkey.test/auth", "LATCHKEY_EMAIL_VERIFICATION": "required",
	})
	server.SignUp(t)
	account, visitor, flow := server.SignUp(t), server.NewVisitor(t), fixture.NewCodeFlow(app)

	page := visitor.Open(t, flow.Path()).WantPage(t, "/login").SignIn(t, account)
	expect.ErrorPage(t, page, http.StatusForbidden, "verify")
	visitor.Open(t, site.Inbox().Await(t, account.Email, "", 1).Link(t).String()).Submit(t).WantPage(t, "/verify-email")
	tokens := server.Grant(t, flow.Redeem(flow.Code(t, page.SignIn(t, account).Submit(t, "decision", "allow"))))
	expect.Equal(t, "iss", harness.ParseJWT(t, tokens.IDToken).Issuer, server.Issuer)
}
