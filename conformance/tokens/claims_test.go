package tokens_test

import (
	"net/http"
	"slices"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestClaims(t *testing.T) {
	site := harness.SQLite(t)
	app := site.CreateClient(t, "app", fixture.AllGrants+"--scope profile --scope email --scope roles --scope read")
	server := site.Start(t)
	account := server.SignUp(t)
	required := []string{"iss", "sub", "aud", "exp", "iat", "jti", "client_id", "sid", "gen", "rev", "amr", "acr",
		"auth_time"}

	t.Run("a first-party access token follows RFC 9068", func(t *testing.T) {
		token := harness.ParseJWT(t, server.SignIn(t, account).AccessToken)
		expect.Equal(t, "alg", token.Header.Algorithm, "ES256")
		expect.Equal(t, "typ", token.Header.Type, "at+jwt")
		expect.SameSet(t, "claims", expect.Members(t, token.Payload),
			slices.Concat(required, []string{"email", "email_verified", "roles", "permissions"})...)
		expect.Equal(t, "iss", token.Issuer, server.Issuer)
		expect.Equal(t, "sub", token.Subject, "1")
		expect.Equal(t, "client_id", token.ClientID, "latchkey-standard")
		expect.Equal(t, "life", token.ExpiresAt-token.IssuedAt, 900)
		expect.Equal(t, "email", token.Email, account.Email)
		expect.SameSet(t, "permissions", token.Permissions, fixture.ServerPermissions...)
		expect.Mentions(t, string(token.Payload), `"aud":"`+server.Issuer+`"`)

		if other := harness.ParseJWT(t, server.SignIn(t, account).AccessToken); other.ID == token.ID ||
			other.SessionID == token.SessionID {
			t.Errorf("two logins share jti or sid: %s and %s", token.Payload, other.Payload)
		}
	})

	t.Run("a refresh token's key is not published", func(t *testing.T) {
		token, jwks := harness.ParseJWT(t, server.SignIn(t, account).RefreshToken), server.JWKS(t)
		expect.Equal(t, "type", token.Type, "refresh")
		expect.Equal(t, "sub", token.Subject, "1")
		expect.Equal(t, "life", token.ExpiresAt-token.IssuedAt, 7*24*3600)
		expect.Equal(t, "published keys with its kid", len(jwks.Key(token.Header.KeyID)), 0)
	})

	for scope, row := range map[string]struct{ token, userinfo []string }{
		"read":    {},
		"email":   {[]string{"email", "email_verified"}, []string{"email", "email_verified"}},
		"profile": {[]string{"name", "preferred_username"}, []string{"name", "preferred_username", "updated_at"}},
		"roles":   {[]string{"roles", "permissions"}, []string{"roles", "permissions"}},
	} {
		t.Run("scope "+scope+" releases only its claims", func(t *testing.T) {
			access := server.Grant(t, app.Password(account, "scope", scope)).AccessToken
			expect.SameSet(t, "token", expect.Members(t, harness.ParseJWT(t, access).Payload),
				slices.Concat(required, row.token, []string{"scope"})...)
			for _, method := range []string{http.MethodGet, http.MethodPost} {
				response := server.Do(t, harness.Request{Method: method, Path: "/oauth2/userinfo", Bearer: access}).
					Want(t, http.StatusOK)
				expect.SameSet(t, "userinfo", expect.Members(t, response.Body), append(row.userinfo, "sub")...)
			}
		})
	}

	t.Run("userinfo describes the user to either party", func(t *testing.T) {
		third := server.Grant(t, app.Password(account, "scope", "profile email")).AccessToken
		expect.Equal(t, "userinfo", harness.Decode[harness.Claims](t, server.Userinfo(t, third)), harness.Claims{
			Subject: "1", Name: account.Name, PreferredUsername: account.Username, Email: account.Email,
			EmailVerified: new(false),
		})
		first := server.Userinfo(t, server.SignIn(t, account).AccessToken).Want(t, http.StatusOK)
		expect.Equal(t, "sub", harness.Decode[harness.Claims](t, first).Subject, "1")
	})

	t.Run("userinfo challenges as RFC 6750 §3 says", func(t *testing.T) {
		challenge := server.Userinfo(t, "").Want(t, http.StatusUnauthorized).Header.Get("WWW-Authenticate")
		expect.Mentions(t, challenge, "Bearer")
		expect.Omits(t, challenge, "error=")
		expect.Mentions(t, server.Userinfo(t, "nonsense").Header.Get("WWW-Authenticate"), `error="invalid_token"`)

		own := server.Userinfo(t, server.Grant(t, app.Credentials("scope", "profile")).AccessToken)
		own.WantOAuthError(t, http.StatusForbidden, "insufficient_scope")
		expect.Mentions(t, own.Header.Get("WWW-Authenticate"), `error="insufficient_scope"`)
	})
}
