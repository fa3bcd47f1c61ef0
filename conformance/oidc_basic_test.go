package conformance_test

import (
	"crypto/sha256"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"

	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

// These are the behaviours of the Basic OP profile. Redirect URIs and request
// objects are in TestAuthorizationRequests, and the reuse of a code in TestCodes.
func TestBasicOpenIDProvider(t *testing.T) {
	// With RS256 for access tokens too, only typ tells the kinds apart.
	o := newOpenID(t, harness.SQLite(t), harness.Env{"LATCHKEY_SIGNING_ALG": "RS256"})
	user, visitor := o.arrive(t)
	user.Must(t, "PATCH /api/auth/me", object{"phone": "+31612345678"})
	idOf := func(tokens harness.Tokens) harness.JWT { return harness.ParseJWT(t, tokens.IDToken) }

	t.Run("the ID token", func(t *testing.T) {
		nonce := strings.Repeat("n", 512)
		tokens := o.obtain(t, visitor, o.app, "nonce", nonce)
		ctx := oidc.ClientContext(t.Context(), o.HTTP)
		verified, err := oidc.NewVerifier(o.Issuer, oidc.NewRemoteKeySet(ctx, o.URL+"/.well-known/jwks.json"), &oidc.Config{ClientID: o.app.ID}).Verify(ctx, tokens.IDToken)
		must.Succeed(t, err)
		hash, id := sha256.Sum256([]byte(tokens.AccessToken)), idOf(tokens)
		equal(t, "claims", []string{verified.Subject, verified.Nonce, verified.AccessTokenHash, id.SessionID},
			[]string{user.ID(), nonce, encode(hash[:16]), harness.ParseJWT(t, tokens.AccessToken).SessionID})
		sameSet(t, "members", members(t, id.Payload), "iss", "sub", "aud", "exp", "iat", "auth_time", "nonce", "amr", "sid", "at_hash")
		equal(t, "amr", id.Methods, []string{"pwd"})
		equal(t, "kid is published", slices.Contains(publishedKeyIDs(t, o.Server), id.Header.KeyID), true)
		o.Userinfo(t, tokens.IDToken).Want(t, http.StatusUnauthorized)
		unauthorized(t, o.Me(t, tokens.IDToken))
	})

	t.Run("no nonce unless sent, and no ID token without openid", func(t *testing.T) {
		omits(t, string(idOf(o.obtain(t, visitor, o.app)).Payload), "nonce")
		equal(t, "id_token", o.obtain(t, visitor, o.app, "scope", "email").IDToken, "")
		equal(t, "id_token", o.Grant(t, o.app.Password(user.Account, "scope", "email")).IDToken, "")
		equal(t, "sub", idOf(o.Grant(t, o.app.Password(user.Account, "scope", "openid"))).Subject, user.ID())
	})

	t.Run("claims go by scope, however userinfo is asked", func(t *testing.T) {
		for scope, want := range map[string][]string{
			"openid":             {},
			"openid profile":     {"name", "preferred_username", "updated_at"},
			"email openid":       {"email", "email_verified"},
			"openid phone":       {"phone_number"},
			"openid roles email": {"roles", "permissions", "email", "email_verified"},
		} {
			tokens := o.obtain(t, visitor, o.app, "scope", scope)
			equal(t, "email in the ID token", idOf(tokens).Email == user.Email, strings.Contains(scope, "email"))
			for _, request := range []harness.Request{
				{Bearer: tokens.AccessToken},
				{Bearer: tokens.AccessToken, Method: http.MethodPost},
				{Form: harness.Form("access_token", tokens.AccessToken)},
			} {
				request.Path = "/oauth2/userinfo"
				answer := o.Do(t, request).Want(t, http.StatusOK)
				sameSet(t, scope, members(t, answer.Body), append(want, "sub")...)
				equal(t, "sub", answer.Text(t, "sub"), idOf(tokens).Subject)
			}
		}
	})

	t.Run("optional and unknown parameters do no harm", func(t *testing.T) {
		for _, pair := range [][]string{
			{"display", "page"}, {"display", "popup"}, {"ui_locales", "se"}, {"claims_locales", "se"}, {"acr_values", "1 2"},
			{"claims", `{"userinfo":{"name":{"essential":true}}}`}, {"extra", "foobar"}, {"max_age", "10000"}, {"prompt", "none"},
		} {
			equal(t, pair[0], idOf(o.obtain(t, visitor, o.app, pair...)).Subject, user.ID())
		}
	})

	t.Run("by POST, with the secret in the form", func(t *testing.T) {
		flow := newCodeFlow(o.app)
		visit := visitor.Send(t, harness.Request{Path: "/oauth2/authorize", Form: flow.query}.With("Origin", "https://app.test"))
		request := flow.redeem(flow.code(t, visit), "client_id", o.app.ID, "client_secret", o.app.Secret).With("Authorization", "")
		o.Do(t, request).Want(t, http.StatusOK).WantHeader(t, "Cache-Control", "no-store")
	})

	t.Run("a refresh keeps the ID token's subject and time", func(t *testing.T) {
		first := o.obtain(t, visitor, o.app, "nonce", "once")
		invalidGrant(t, o.Do(t, o.guest.Refresh(first.RefreshToken)))
		before, after := idOf(first).Claims, idOf(o.Grant(t, o.app.Refresh(first.RefreshToken))).Claims
		before.Nonce, before.IssuedAt, before.ExpiresAt = "", after.IssuedAt, after.ExpiresAt
		equal(t, "claims", after, before)
	})

	for _, pair := range [][]string{{"prompt", "login"}, {"prompt", "select_account"}, {"max_age", "60"}, {"max_age", "0"}} {
		t.Run(pair[0]+"="+pair[1]+" signs in again", func(t *testing.T) {
			user, visitor := o.arrive(t)
			o.site.SQL(t, "UPDATE sessions SET authenticated_at = authenticated_at - $1 WHERE user_id = $2", time.Hour.Microseconds(), user.User.ID)
			earlier := o.obtain(t, visitor, o.app, "max_age", "10000")
			flow := newCodeFlow(o.app, pair...)
			later := o.Grant(t, flow.redeem(flow.code(t, visitor.Open(t, flow.path()).WantPage(t, "/login").SignIn(t, user.Account))))
			if gap := idOf(later).AuthTime - idOf(earlier).AuthTime; gap < 3600 || gap > 3900 {
				t.Errorf("auth_time moved by %d seconds, want an hour", gap)
			}
			equal(t, "auth_time afterwards", idOf(o.obtain(t, visitor, o.app, "prompt", "none")).AuthTime, idOf(later).AuthTime)
			o.Userinfo(t, earlier.AccessToken).Want(t, http.StatusOK)
		})
	}

	t.Run("prompt=none shows no page", func(t *testing.T) {
		strangers := o.Grant(t, o.app.Password(o.admin.Account, "scope", "openid")).IDToken
		for _, row := range []struct {
			visitor *harness.Visitor
			flow    codeFlow
			want    string
		}{
			{o.NewVisitor(t), newCodeFlow(o.app, "prompt", "none"), "login_required"},
			{visitor, newCodeFlow(o.app, "prompt", "none", "max_age", "0"), "login_required"},
			{visitor, newCodeFlow(o.app, "prompt", "none", "id_token_hint", strangers), "login_required"},
			{visitor, newCodeFlow(o.guest, "prompt", "none"), "consent_required"},
		} {
			row.flow.wantError(t, row.visitor.Open(t, row.flow.path()), row.want)
		}
	})

	t.Run("hints", func(t *testing.T) {
		tokens := o.obtain(t, visitor, o.app)
		equal(t, "sub", idOf(o.obtain(t, visitor, o.app, "prompt", "none", "id_token_hint", tokens.IDToken)).Subject, user.ID())
		flow := newCodeFlow(o.app, "id_token_hint", tokens.IDToken, "login_hint", user.Email)
		page := o.NewVisitor(t).Open(t, flow.path())
		equal(t, "the name filled in", page.Form(t).Form.Get("identifier"), user.Email)
		flow.wantError(t, page.SignIn(t, o.admin.Account), "login_required")
		for _, other := range []string{tokens.AccessToken, tokens.RefreshToken, user.AccessToken} {
			flow = newCodeFlow(o.app, "id_token_hint", other)
			flow.wantError(t, visitor.Open(t, flow.path()), "invalid_request")
		}
	})

	t.Run("the metadata of the Config OP profile", func(t *testing.T) {
		answer := o.Get(t, "/.well-known/openid-configuration").Want(t, http.StatusOK)
		mentions(t, answer.Header.Get("Content-Type"), "application/json")
		got := harness.Decode[object](t, answer)
		for member, want := range (object{
			"issuer": o.Issuer, "authorization_endpoint": o.Issuer + "/oauth2/authorize", "end_session_endpoint": o.Issuer + "/oauth2/logout",
			"response_types_supported": []any{"code"}, "subject_types_supported": []any{"public"},
			"id_token_signing_alg_values_supported": []any{"RS256"}, "code_challenge_methods_supported": []any{"S256"},
			"scopes_supported":            []any{"openid", "profile", "email", "phone", "roles", "offline_access"},
			"response_modes_supported":    []any{"query", "form_post"},
			"request_parameter_supported": false, "request_uri_parameter_supported": false, "claims_parameter_supported": false,
			"authorization_response_iss_parameter_supported": true, "backchannel_logout_session_supported": true,
		}) {
			equal(t, member, got[member], want)
		}
		listed, _ := got["claims_supported"].([]any)
		tokens := o.obtain(t, visitor, o.app, "scope", "openid profile email phone roles")
		for _, claim := range members(t, o.Userinfo(t, tokens.AccessToken).Body) {
			equal(t, claim+" is listed", slices.Contains(listed, any(claim)), true)
		}
	})
}
