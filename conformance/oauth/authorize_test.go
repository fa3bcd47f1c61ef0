package oauth_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestAuthorizationRequests(t *testing.T) {
	o := fixture.NewOpenID(t, harness.SQLite(t))
	user, visitor := o.NewSignedInUser(t)
	native := o.Site.CreateClient(t, "native",
		"--public --trusted "+fixture.CodeFlags+"--redirect-uri http://localhost/cb "+
			"--redirect-uri http://127.0.0.1:1/cb --redirect-uri http://[::1]/cb --redirect-uri com.example.app:/cb "+
			"--redirect-uri https://app.test/cb?tenant=1")

	t.Run("a bad client or redirect URI gets a page", func(t *testing.T) {
		for _, id := range []string{"", "nobody", "APP", "latchkey-browser"} {
			expect.ErrorPage(t, visitor.Open(t, fixture.NewCodeFlow(o.App, "client_id", id).Path()),
				http.StatusBadRequest, "client_id")
		}
		for _, uri := range []string{
			"", fixture.AppCallback + "/", fixture.AppCallback + "/x", fixture.AppCallback + "?x=1",
			fixture.AppCallback + "#x", "https://APP.test/callback",
			"https://app.test:8443/callback", "http://app.test/callback", "https://app.test/cb",
			"https://app.test/cb?tenant=2",
			"http://localhost:9/other", "http://localhost.other.test/cb", "http://localhost:9@other.test/cb",
			"https://localhost/cb",
		} {
			// The response_type is wrong too, but that error must not be sent to an invalid redirect URI.
			flow := fixture.NewCodeFlow(native, "redirect_uri", uri, "response_type", "token")
			expect.ErrorPage(t, visitor.Open(t, flow.Path()), http.StatusBadRequest, "redirect_uri")
		}
		expect.ErrorPage(t, visitor.Open(t, fixture.NewCodeFlow(o.App).Path()+"&redirect_uri=https://other.test"),
			http.StatusBadRequest, "more than once")
		expect.ErrorPage(t, visitor.Open(t, "/oauth2/authorize/resume?request=AAAA"), http.StatusBadRequest, "expired")
	})

	t.Run("redirect URIs that match", func(t *testing.T) {
		for _, uri := range []string{
			"http://localhost:4321/cb", "http://127.0.0.1:4321/cb", "http://[::1]:4321/cb", "com.example.app:/cb",
		} {
			expect.Equal(t, uri, o.Obtain(t, visitor, native, "redirect_uri", uri).Scope, "openid")
		}
		response := visitor.Open(t, fixture.NewCodeFlow(native, "redirect_uri", "https://app.test/cb?tenant=1").Path()).
			WantAway(t, "https://app.test/cb")
		expect.Equal(t, "query", []any{response.Get("tenant"), response.Get("iss"), response.Has("code")},
			[]any{"1", o.Issuer, true})
		expect.Equal(t, "plain OAuth may omit the only one",
			o.Obtain(t, visitor, o.App, "redirect_uri", "", "scope", "email").Scope, "email")
	})

	t.Run("other faults go back to the client", func(t *testing.T) {
		before := o.Site.Count(t, "tickets")
		for want, rows := range map[string][][]string{
			"invalid_request": {
				{"response_type", ""}, {"response_mode", "fragment"},
				{"code_challenge", "", "code_challenge_method", ""},
				{"code_challenge_method", "plain"}, {"code_challenge_method", ""}, {"code_challenge", "short"},
				{"prompt", "none login"},
				{"max_age", "-1"}, {"max_age", "soon"}, {"nonce", strings.Repeat("n", 513)},
				{"login_hint", strings.Repeat("h", 4097)},
				{"login_hint", strings.Repeat("\x01", 1200)}, {"id_token_hint", "a.b.c"},
			},
			"unsupported_response_type": {
				{"response_type", "token"}, {"response_type", "id_token"}, {"response_type", "code id_token"},
			},
			"invalid_scope": {
				{"scope", "email admin"}, {"scope", "openid.*"}, {"scope", strings.Repeat("a ", 200)},
			},
			"invalid_target": {
				{"resource", "https://other.test"}, {"resource", "", "resource", "https://other.test"},
			},
			"request_not_supported": {
				{"request", fixture.Encode([]byte(`{"alg":"none"}`)) + "." + fixture.Encode([]byte(`{}`)) + "."},
			},
			"request_uri_not_supported": {{"request_uri", o.URL + "/request.jwt"}},
		} {
			for _, pairs := range rows {
				flow := fixture.NewCodeFlow(o.App, pairs...)
				flow.WantError(t, visitor.Open(t, flow.Path()), want)
			}
		}
		expect.Equal(t, "tickets", o.Site.Count(t, "tickets"), before)
		flow := fixture.NewCodeFlow(
			o.Site.CreateClient(t, "no-code", fixture.UserGrants+"--scope openid --redirect-uri "+fixture.AppCallback))
		flow.WantError(t, visitor.Open(t, flow.Path()), "unauthorized_client")
	})

	t.Run("state may be absent, short or long, and lasts through a sign-in", func(t *testing.T) {
		for _, state := range []string{"", "x", strings.Repeat("s", 3800), strings.Repeat(`"`, 1250)} {
			flow := fixture.NewCodeFlow(o.App, "state", state)
			o.Grant(t, flow.Redeem(flow.Code(t, o.NewVisitor(t).Open(t, flow.Path()).SignIn(t, user.Account))))
		}
	})

	t.Run("form_post", func(t *testing.T) {
		flow := fixture.NewCodeFlow(o.App, "response_mode", "form_post", "state", `"><b>`)
		posted := visitor.Open(t, flow.Path()).Form(t)
		expect.Equal(t, "form", []string{posted.Path, posted.Form.Get("state"), posted.Form.Get("iss")}, []string{
			fixture.AppCallback, `"><b>`, o.Issuer,
		})
		o.Grant(t, flow.Redeem(posted.Form.Get("code")))
		flow.Query.Set("scope", "admin")
		expect.Equal(t, "error", visitor.Open(t, flow.Path()).Form(t).Form.Get("error"), "invalid_scope")
	})

	t.Run("resource", func(t *testing.T) {
		audienceOf := func(tokens harness.Tokens) []string { return harness.ParseJWT(t, tokens.AccessToken).Audience }
		flow := fixture.NewCodeFlow(o.App, "resource", fixture.OrdersAPI)
		code := flow.Code(t, visitor.Open(t, flow.Path()))
		o.Do(t, flow.Redeem(code, "resource", fixture.BillingAPI)).
			WantOAuthError(t, http.StatusBadRequest, "invalid_target")
		expect.SameSet(t, "as authorized", audienceOf(o.Grant(t, flow.Redeem(code))), fixture.OrdersAPI)

		flow = fixture.NewCodeFlow(o.App, "resource", fixture.OrdersAPI, "resource", fixture.BillingAPI)
		narrow := o.Grant(t, flow.Redeem(flow.Code(t, visitor.Open(t, flow.Path())), "resource", fixture.BillingAPI))
		expect.SameSet(t, "narrowed", audienceOf(narrow), fixture.BillingAPI)
		expect.SameSet(t, "the whole grant", audienceOf(o.Grant(t, o.App.Refresh(narrow.RefreshToken))),
			fixture.OrdersAPI, fixture.BillingAPI)
	})

	t.Run("PKCE that is optional still binds", func(t *testing.T) {
		old := o.Site.CreateClient(t, "old", fixture.CodeFlags+"--trusted --pkce-optional")
		without := fixture.NewCodeFlow(old, "code_challenge", "", "code_challenge_method", "")
		code := without.Code(t, visitor.Open(t, without.Path()))
		expect.InvalidGrant(t, o.Do(t, without.Redeem(code))) // RFC 9700 §4.8.2
		o.Grant(t, without.Redeem(code, "code_verifier", ""))
		without.Query.Del("state")
		without.WantError(t, visitor.Open(t, without.Path()), "invalid_request")

		with := fixture.NewCodeFlow(old)
		code = with.Code(t, visitor.Open(t, with.Path()))
		for _, verifier := range []string{without.Verifier, "", with.Query.Get("code_challenge"), "short", ""} {
			expect.InvalidGrant(t, o.Do(t, with.Redeem(code, "code_verifier", verifier)))
		}
		o.Grant(t, with.Redeem(code))
	})

	t.Run("a request is judged again after the sign-in", func(t *testing.T) {
		page := o.NewVisitor(t).Open(t, fixture.NewCodeFlow(o.Guest).Path())
		o.Admin.Must(t, "PATCH /api/admin/clients/guest", object{"redirect_uris": []string{"https://app.test/new"}})
		expect.ErrorPage(t, page.SignIn(t, user.Account), http.StatusBadRequest, "redirect_uri")
	})
}
