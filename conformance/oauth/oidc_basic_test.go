package oauth_test

import (
	"crypto/sha256"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

// This test covers the Basic OP certification profile. TestAuthorizationRequests covers redirect URIs and request
// objects, and TestCodes covers the reuse of a code.
func TestBasicOpenIDProvider(t *testing.T) {
	// When access tokens use RS256 too, only the typ header distinguishes them from ID tokens.
	o := fixture.NewOpenID(t, harness.SQLite(t), harness.Env{"LATCHKEY_SIGNING_ALG": "RS256"})
	user, visitor := o.NewSignedInUser(t)
	user.Must(t, "PATCH /api/auth/me", object{"phone": "+31612345678"})
	idOf := func(tokens harness.Tokens) harness.JWT { return harness.ParseJWT(t, tokens.IDToken) }

	t.Run("the ID token", func(t *testing.T) {
		nonce := strings.Repeat("n", 512)
		tokens := o.Obtain(t, visitor, o.App, "nonce", nonce)
		ctx := oidc.ClientContext(t.Context(), o.HTTP)
		verified, err := oidc.NewVerifier(o.Issuer, oidc.NewRemoteKeySet(ctx, o.URL+"/.well-known/jwks.json"),
			&oidc.Config{ClientID: o.App.ID}).Verify(ctx, tokens.IDToken)
		must.Succeed(t, err)
		hash, id := sha256.Sum256([]byte(tokens.AccessToken)), idOf(tokens)
		expect.Equal(t, "claims", []string{verified.Subject, verified.Nonce, verified.AccessTokenHash, id.SessionID},
			[]string{user.ID(), nonce, fixture.Encode(hash[:16]), harness.ParseJWT(t, tokens.AccessToken).SessionID})
		expect.SameSet(t, "members", expect.Members(t, id.Payload), "iss", "sub", "aud", "exp", "iat", "auth_time",
			"nonce", "amr", "acr", "sid", "at_hash")
		expect.Equal(t, "amr", id.Methods, []string{"pwd"})
		expect.Equal(t, "kid is published",
			slices.Contains(fixture.PublishedKeyIDs(t, o.Server), id.Header.KeyID), true)
		o.Userinfo(t, tokens.IDToken).Want(t, http.StatusUnauthorized)
		expect.Unauthorized(t, o.Me(t, tokens.IDToken))
	})

	t.Run("no nonce unless sent, and no ID token without openid", func(t *testing.T) {
		expect.Omits(t, string(idOf(o.Obtain(t, visitor, o.App)).Payload), "nonce")
		expect.Equal(t, "id_token", o.Obtain(t, visitor, o.App, "scope", "email").IDToken, "")
		expect.Equal(t, "id_token", o.Grant(t, o.App.Password(user.Account, "scope", "email")).IDToken, "")
		expect.Equal(t, "sub", idOf(o.Grant(t, o.App.Password(user.Account, "scope", "openid"))).Subject, user.ID())
	})

	t.Run("claims go by scope, however userinfo is asked", func(t *testing.T) {
		for scope, want := range map[string][]string{
			"openid":             {},
			"openid profile":     {"name", "preferred_username", "updated_at"},
			"email openid":       {"email", "email_verified"},
			"openid phone":       {"phone_number", "phone_number_verified"},
			"openid roles email": {"roles", "permissions", "email", "email_verified"},
		} {
			tokens := o.Obtain(t, visitor, o.App, "scope", scope)
			expect.Equal(t, "email in the ID token", idOf(tokens).Email == user.Email, strings.Contains(scope, "email"))
			for _, request := range []harness.Request{
				{Bearer: tokens.AccessToken},
				{Bearer: tokens.AccessToken, Method: http.MethodPost},
				{Form: harness.Form("access_token", tokens.AccessToken)},
			} {
				request.Path = "/oauth2/userinfo"
				response := o.Do(t, request).Want(t, http.StatusOK)
				expect.SameSet(t, scope, expect.Members(t, response.Body), append(want, "sub")...)
				expect.Equal(t, "sub", response.Text(t, "sub"), idOf(tokens).Subject)
			}
		}
	})

	t.Run("optional and unknown parameters do no harm", func(t *testing.T) {
		for _, pair := range [][]string{
			{"display", "page"}, {"display", "popup"}, {"ui_locales", "se"}, {"claims_locales", "se"},
			{"acr_values", "1 2"},
			{"claims", `{"userinfo":{"name":{"essential":true}}}`}, {"extra", "foobar"}, {"max_age", "10000"},
			{"prompt", "none"},
		} {
			expect.Equal(t, pair[0], idOf(o.Obtain(t, visitor, o.App, pair...)).Subject, user.ID())
		}
	})

	t.Run("by POST, with the secret in the form", func(t *testing.T) {
		flow := fixture.NewCodeFlow(o.App)
		visit := visitor.Send(
			t, harness.Request{Path: "/oauth2/authorize", Form: flow.Query}.With("Origin", "https://app.test"))
		request := flow.Redeem(flow.Code(t, visit), "client_id", o.App.ID, "client_secret", o.App.Secret).
			With("Authorization", "")
		o.Do(t, request).Want(t, http.StatusOK).WantHeader(t, "Cache-Control", "no-store")
	})

	t.Run("a refresh keeps the ID token's subject and time", func(t *testing.T) {
		first := o.Obtain(t, visitor, o.App, "nonce", "once")
		expect.InvalidGrant(t, o.Do(t, o.Guest.Refresh(first.RefreshToken)))
		before, after := idOf(first).Claims, idOf(o.Grant(t, o.App.Refresh(first.RefreshToken))).Claims
		before.Nonce, before.IssuedAt, before.ExpiresAt = "", after.IssuedAt, after.ExpiresAt
		expect.Equal(t, "claims", after, before)
	})

	for _, pair := range [][]string{
		{"prompt", "login"}, {"prompt", "select_account"}, {"max_age", "60"}, {"max_age", "0"},
	} {
		t.Run(pair[0]+"="+pair[1]+" signs in again", func(t *testing.T) {
			user, visitor := o.NewSignedInUser(t)
			o.Site.SQL(t, "UPDATE sessions SET authenticated_at = authenticated_at - $1 WHERE user_id = $2",
				time.Hour.Microseconds(), user.User.ID)
			earlier := o.Obtain(t, visitor, o.App, "max_age", "10000")
			flow := fixture.NewCodeFlow(o.App, pair...)
			later := o.Grant(t, flow.Redeem(
				flow.Code(t, visitor.Open(t, flow.Path()).WantPage(t, "/login").SignIn(t, user.Account))))
			if gap := idOf(later).AuthTime - idOf(earlier).AuthTime; gap < 3600 || gap > 3900 {
				t.Errorf("auth_time moved by %d seconds, want an hour", gap)
			}
			expect.Equal(t, "auth_time afterwards", idOf(o.Obtain(t, visitor, o.App, "prompt", "none")).AuthTime,
				idOf(later).AuthTime)
			o.Userinfo(t, earlier.AccessToken).Want(t, http.StatusOK)
		})
	}

	t.Run("prompt=none shows no page", func(t *testing.T) {
		strangers := o.Grant(t, o.App.Password(o.Admin.Account, "scope", "openid")).IDToken
		for _, row := range []struct {
			visitor *harness.Visitor
			flow    fixture.CodeFlow
			want    string
		}{
			{o.NewVisitor(t), fixture.NewCodeFlow(o.App, "prompt", "none"), "login_required"},
			{visitor, fixture.NewCodeFlow(o.App, "prompt", "none", "max_age", "0"), "login_required"},
			{visitor, fixture.NewCodeFlow(o.App, "prompt", "none", "id_token_hint", strangers), "login_required"},
			{visitor, fixture.NewCodeFlow(o.Guest, "prompt", "none"), "consent_required"},
		} {
			row.flow.WantError(t, row.visitor.Open(t, row.flow.Path()), row.want)
		}
	})

	t.Run("hints", func(t *testing.T) {
		tokens := o.Obtain(t, visitor, o.App)
		expect.Equal(t, "sub", idOf(o.Obtain(t, visitor, o.App, "prompt", "none", "id_token_hint", tokens.IDToken)).
			Subject, user.ID())
		flow := fixture.NewCodeFlow(o.App, "id_token_hint", tokens.IDToken, "login_hint", user.Email)
		page := o.NewVisitor(t).Open(t, flow.Path())
		expect.Equal(t, "the name filled in", page.Form(t).Form.Get("identifier"), user.Email)
		flow.WantError(t, page.SignIn(t, o.Admin.Account), "login_required")
		for _, other := range []string{tokens.AccessToken, tokens.RefreshToken, user.AccessToken} {
			flow = fixture.NewCodeFlow(o.App, "id_token_hint", other)
			flow.WantError(t, visitor.Open(t, flow.Path()), "invalid_request")
		}
	})

	t.Run("the metadata of the Config OP profile", func(t *testing.T) {
		response := o.Get(t, "/.well-known/openid-configuration").Want(t, http.StatusOK)
		expect.Mentions(t, response.Header.Get("Content-Type"), "application/json")
		got := harness.Decode[object](t, response)
		for member, want := range (object{
			"issuer": o.Issuer, "authorization_endpoint": o.Issuer + "/oauth2/authorize",
			"end_session_endpoint":     o.Issuer + "/oauth2/logout",
			"response_types_supported": []any{"code"}, "subject_types_supported": []any{"public"},
			"id_token_signing_alg_values_supported": []any{"RS256", "ES256"},
			"acr_values_supported":                  []any{"sfa", "mfa"},
			"code_challenge_methods_supported":      []any{"S256"},
			"scopes_supported": []any{
				"openid", "profile", "email", "phone", "groups", "roles", "offline_access",
			},
			"response_modes_supported":    []any{"query", "form_post"},
			"request_parameter_supported": false, "request_uri_parameter_supported": false,
			"claims_parameter_supported":                     true,
			"authorization_response_iss_parameter_supported": true, "backchannel_logout_session_supported": true,
		}) {
			expect.Equal(t, member, got[member], want)
		}
		listed, _ := got["claims_supported"].([]any)
		tokens := o.Obtain(t, visitor, o.App, "scope", "openid profile email phone roles")
		for _, claim := range expect.Members(t, o.Userinfo(t, tokens.AccessToken).Body) {
			expect.Equal(t, claim+" is listed", slices.Contains(listed, any(claim)), true)
		}
	})
}
