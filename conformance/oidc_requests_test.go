package conformance_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/harness"
)

func TestAuthorizationRequests(t *testing.T) {
	o := newOpenID(t, harness.SQLite(t))
	user, visitor := o.arrive(t)
	native := o.site.CreateClient(t, "native", "--public --trusted "+codeFlags+"--redirect-uri http://localhost/cb "+
		"--redirect-uri http://127.0.0.1:1/cb --redirect-uri http://[::1]/cb --redirect-uri com.example.app:/cb --redirect-uri https://app.test/cb?tenant=1")

	t.Run("a bad client or redirect URI gets a page", func(t *testing.T) {
		for _, id := range []string{"", "nobody", "APP", "latchkey-browser"} {
			wantErrorPage(t, visitor.Open(t, newCodeFlow(o.app, "client_id", id).path()), http.StatusBadRequest, "client_id")
		}
		for _, uri := range []string{
			"", appCallback + "/", appCallback + "/x", appCallback + "?x=1", appCallback + "#x", "https://APP.test/callback",
			"https://app.test:8443/callback", "http://app.test/callback", "https://app.test/cb", "https://app.test/cb?tenant=2",
			"http://localhost:9/other", "http://localhost.other.test/cb", "http://localhost:9@other.test/cb", "https://localhost/cb",
		} {
			// The second fault must not be sent to the first.
			flow := newCodeFlow(native, "redirect_uri", uri, "response_type", "token")
			wantErrorPage(t, visitor.Open(t, flow.path()), http.StatusBadRequest, "redirect_uri")
		}
		wantErrorPage(t, visitor.Open(t, newCodeFlow(o.app).path()+"&redirect_uri=https://other.test"), http.StatusBadRequest, "more than once")
		wantErrorPage(t, visitor.Open(t, "/oauth2/authorize/resume?request=AAAA"), http.StatusBadRequest, "expired")
	})

	t.Run("redirect URIs that match", func(t *testing.T) {
		for _, uri := range []string{"http://localhost:4321/cb", "http://127.0.0.1:4321/cb", "http://[::1]:4321/cb", "com.example.app:/cb"} {
			equal(t, uri, o.obtain(t, visitor, native, "redirect_uri", uri).Scope, "openid")
		}
		answer := visitor.Open(t, newCodeFlow(native, "redirect_uri", "https://app.test/cb?tenant=1").path()).WantAway(t, "https://app.test/cb")
		equal(t, "query", []any{answer.Get("tenant"), answer.Get("iss"), answer.Has("code")}, []any{"1", o.Issuer, true})
		equal(t, "plain OAuth may omit the only one", o.obtain(t, visitor, o.app, "redirect_uri", "", "scope", "email").Scope, "email")
	})

	t.Run("other faults go back to the client", func(t *testing.T) {
		before := o.site.Count(t, "tickets")
		for want, rows := range map[string][][]string{
			"invalid_request": {
				{"response_type", ""}, {"response_mode", "fragment"}, {"code_challenge", "", "code_challenge_method", ""},
				{"code_challenge_method", "plain"}, {"code_challenge_method", ""}, {"code_challenge", "short"}, {"prompt", "none login"},
				{"max_age", "-1"}, {"max_age", "soon"}, {"nonce", strings.Repeat("n", 513)}, {"login_hint", strings.Repeat("h", 4097)},
				{"login_hint", strings.Repeat("\x01", 1200)}, {"id_token_hint", "a.b.c"},
			},
			"unsupported_response_type": {{"response_type", "token"}, {"response_type", "id_token"}, {"response_type", "code id_token"}},
			"invalid_scope":             {{"scope", "openid admin"}, {"scope", "openid.*"}, {"scope", strings.Repeat("a ", 200)}},
			"invalid_target":            {{"resource", "https://other.test"}, {"resource", "", "resource", "https://other.test"}},
			"request_not_supported":     {{"request", encode([]byte(`{"alg":"none"}`)) + "." + encode([]byte(`{}`)) + "."}},
			"request_uri_not_supported": {{"request_uri", o.URL + "/request.jwt"}},
		} {
			for _, pairs := range rows {
				flow := newCodeFlow(o.app, pairs...)
				flow.wantError(t, visitor.Open(t, flow.path()), want)
			}
		}
		equal(t, "tickets", o.site.Count(t, "tickets"), before)
		flow := newCodeFlow(o.site.CreateClient(t, "no-code", userGrants+"--scope openid --redirect-uri "+appCallback))
		flow.wantError(t, visitor.Open(t, flow.path()), "unauthorized_client")
	})

	t.Run("state may be absent, short or long, and lasts through a sign-in", func(t *testing.T) {
		for _, state := range []string{"", "x", strings.Repeat("s", 3800), strings.Repeat(`"`, 1250)} {
			flow := newCodeFlow(o.app, "state", state)
			o.Grant(t, flow.redeem(flow.code(t, o.NewVisitor(t).Open(t, flow.path()).SignIn(t, user.Account))))
		}
	})

	t.Run("form_post", func(t *testing.T) {
		flow := newCodeFlow(o.app, "response_mode", "form_post", "state", `"><b>`)
		posted := visitor.Open(t, flow.path()).Form(t)
		equal(t, "form", []string{posted.Path, posted.Form.Get("state"), posted.Form.Get("iss")}, []string{appCallback, `"><b>`, o.Issuer})
		o.Grant(t, flow.redeem(posted.Form.Get("code")))
		flow.query.Set("scope", "admin")
		equal(t, "error", visitor.Open(t, flow.path()).Form(t).Form.Get("error"), "invalid_scope")
	})

	t.Run("resource", func(t *testing.T) {
		audienceOf := func(tokens harness.Tokens) []string { return harness.ParseJWT(t, tokens.AccessToken).Audience }
		flow := newCodeFlow(o.app, "resource", ordersAPI)
		code := flow.code(t, visitor.Open(t, flow.path()))
		o.Do(t, flow.redeem(code, "resource", billingAPI)).WantOAuthError(t, http.StatusBadRequest, "invalid_target")
		sameSet(t, "as authorized", audienceOf(o.Grant(t, flow.redeem(code))), ordersAPI)

		flow = newCodeFlow(o.app, "resource", ordersAPI, "resource", billingAPI)
		narrow := o.Grant(t, flow.redeem(flow.code(t, visitor.Open(t, flow.path())), "resource", billingAPI))
		sameSet(t, "narrowed", audienceOf(narrow), billingAPI)
		sameSet(t, "the whole grant", audienceOf(o.Grant(t, o.app.Refresh(narrow.RefreshToken))), ordersAPI, billingAPI)
	})

	t.Run("PKCE that is optional still binds", func(t *testing.T) {
		old := o.site.CreateClient(t, "old", codeFlags+"--trusted --pkce-optional")
		without := newCodeFlow(old, "code_challenge", "", "code_challenge_method", "")
		code := without.code(t, visitor.Open(t, without.path()))
		invalidGrant(t, o.Do(t, without.redeem(code))) // RFC 9700 §4.8.2
		o.Grant(t, without.redeem(code, "code_verifier", ""))
		without.query.Del("state")
		without.wantError(t, visitor.Open(t, without.path()), "invalid_request")

		with := newCodeFlow(old)
		code = with.code(t, visitor.Open(t, with.path()))
		for _, verifier := range []string{without.verifier, "", with.query.Get("code_challenge"), "short", ""} {
			invalidGrant(t, o.Do(t, with.redeem(code, "code_verifier", verifier)))
		}
		o.Grant(t, with.redeem(code))
	})

	t.Run("a request is judged again after the sign-in", func(t *testing.T) {
		page := o.NewVisitor(t).Open(t, newCodeFlow(o.guest).path())
		o.admin.Must(t, "PATCH /api/admin/clients/guest", object{"redirect_uris": []string{"https://app.test/new"}})
		wantErrorPage(t, page.SignIn(t, user.Account), http.StatusBadRequest, "redirect_uri")
	})
}
