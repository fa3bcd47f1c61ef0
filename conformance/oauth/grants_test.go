package oauth_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestGrants(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		app := site.CreateClient(t, "app", fixture.AllGrants+"--scope read --scope write --scope files.* --audience "+
			fixture.OrdersAPI+" --audience "+fixture.BillingAPI)
		other := site.CreateClient(t, "other", "--public "+fixture.UserGrants)
		once := site.CreateClient(t, "once", "--grant password --scope offline")
		server := site.Start(t)
		account := server.SignUp(t)
		claims := func(t *testing.T, request harness.Request) harness.JWT {
			t.Helper()
			return harness.ParseJWT(t, server.Grant(t, request).AccessToken)
		}

		t.Run("password", func(t *testing.T) {
			response := server.Do(t, app.Password(account, "scope", "read")).Want(t, http.StatusOK)
			response.WantHeader(t, "Cache-Control", "no-store").WantHeader(t, "Pragma", "no-cache")
			expect.SameSet(t, "members", expect.Members(t, response.Body), "access_token", "refresh_token",
				"token_type",
				"expires_in", "scope")
			tokens := harness.Decode[harness.Tokens](t, response)
			expect.Equal(t, "token_type", tokens.TokenType, "Bearer")
			expect.Equal(t, "expires_in", tokens.ExpiresIn, 900)
			expect.Equal(t, "scope", tokens.Scope, "read")
			expect.Equal(t, "sub", claims(t,
				app.Password(harness.Account{Email: account.Username, Password: account.Password})).Subject, "1")
		})

		t.Run("an unknown user looks like a wrong password", func(t *testing.T) {
			wrong := server.Do(
				t, app.Password(harness.Account{Email: account.Email, Password: "not the right password"}))
			expect.InvalidGrant(t, wrong)
			expect.Equal(t, "body", string(server.Do(t, app.Password(harness.NewAccount())).Body), string(wrong.Body))
		})

		t.Run("client_credentials writes nothing", func(t *testing.T) {
			before := site.State(t)
			response := server.Do(t, app.Credentials("scope", "write")).Want(t, http.StatusOK)
			expect.SameSet(t, "members", expect.Members(t, response.Body), "access_token", "token_type",
				"expires_in", "scope")
			token := harness.ParseJWT(t, harness.Decode[harness.Tokens](t, response).AccessToken)
			expect.SameSet(t, "claims", expect.Members(t, token.Payload), "iss", "sub", "aud", "exp", "iat", "jti",
				"client_id", "scope")
			expect.Equal(t, "sub", token.Subject, "app")
			expect.Equal(t, "database", site.State(t), before)
		})

		t.Run("a refresh token comes exactly with that grant", func(t *testing.T) {
			expect.Equal(t, "refresh_token",
				server.Grant(t, once.Password(account, "scope", "offline")).RefreshToken, "")
			server.Grant(t, other.Refresh(server.Grant(t, other.Password(account)).RefreshToken))
		})

		t.Run("a client has only its own grants", func(t *testing.T) {
			token := server.Grant(t, app.Password(account)).RefreshToken
			for _, request := range []harness.Request{once.Credentials(), once.Refresh(token), other.Credentials()} {
				server.Do(t, request).WantOAuthError(t, http.StatusBadRequest, "unauthorized_client")
			}
		})

		t.Run("no scope asked is none granted", func(t *testing.T) {
			for _, request := range []harness.Request{app.Password(account), app.Credentials()} {
				expect.Omits(t, string(server.Do(t, request).Want(t, http.StatusOK).Body), `"scope"`)
				expect.Equal(t, "scope", claims(t, request).Scope, "")
			}
		})

		t.Run("scopes match exactly", func(t *testing.T) {
			for _, scope := range []string{"admin", "read admin", "READ", "read.all", "files.secret", "*"} {
				server.Do(t, app.Credentials("scope", scope)).WantOAuthError(t, http.StatusBadRequest, "invalid_scope")
				server.Do(t, app.Password(account, "scope", scope)).
					WantOAuthError(t, http.StatusBadRequest, "invalid_scope")
			}
		})

		t.Run("narrowing affects one access token", func(t *testing.T) {
			tokens := server.Grant(t, app.Password(account, "scope", "read write"))
			tokens = server.Grant(t, app.Refresh(tokens.RefreshToken, "scope", "read", "resource", fixture.BillingAPI))
			narrow := harness.ParseJWT(t, tokens.AccessToken)
			expect.Equal(t, "scope", tokens.Scope, "read")
			expect.Equal(t, "scope claim", narrow.Scope, "read")
			expect.SameSet(t, "aud", narrow.Audience, fixture.BillingAPI)
			full := claims(t, app.Refresh(tokens.RefreshToken))
			expect.SameSet(t, "scope claim", strings.Fields(full.Scope), "read", "write")
			expect.SameSet(t, "aud", full.Audience, fixture.OrdersAPI, fixture.BillingAPI)
		})

		t.Run("widening is refused and spends nothing", func(t *testing.T) {
			token := server.Grant(t, app.Password(account, "scope", "read", "audience", fixture.OrdersAPI)).RefreshToken
			server.Do(t, app.Refresh(token, "scope", "read write")).
				WantOAuthError(t, http.StatusBadRequest, "invalid_scope")
			server.Do(t, app.Refresh(token, "audience", fixture.BillingAPI)).
				WantOAuthError(t, http.StatusBadRequest, "invalid_target")
			expect.SameSet(t, "aud", claims(t, app.Refresh(token)).Audience, fixture.OrdersAPI)
		})

		t.Run("audience", func(t *testing.T) {
			expect.SameSet(t, "default", claims(t, app.Credentials()).Audience, fixture.OrdersAPI, fixture.BillingAPI)
			expect.SameSet(t, "default without any", claims(t, other.Password(account)).Audience, server.Issuer)
			for _, name := range []string{"audience", "resource"} {
				expect.SameSet(t, name, claims(t, app.Credentials(name, fixture.OrdersAPI)).Audience, fixture.OrdersAPI)
				expect.SameSet(t, name, claims(t,
					app.Password(account, name, fixture.BillingAPI, name, fixture.OrdersAPI)).Audience,
					fixture.OrdersAPI, fixture.BillingAPI)
				for _, foreign := range []string{"https://other.test", fixture.OrdersAPI + "/admin", server.Issuer} {
					server.Do(t, app.Credentials(name, foreign)).
						WantOAuthError(t, http.StatusBadRequest, "invalid_target")
				}
			}
		})

		t.Run("another client can neither use a session nor end it", func(t *testing.T) {
			spent := server.Grant(t, app.Password(account)).RefreshToken
			current := server.Grant(t, app.Refresh(spent)).RefreshToken
			expect.InvalidGrant(t, server.Do(t, other.Refresh(current)))
			expect.InvalidGrant(t, server.Do(t, other.Refresh(spent)))
			server.Do(t, harness.Client{ID: app.ID}.Refresh(spent)).
				WantOAuthError(t, http.StatusUnauthorized, "invalid_client")
			server.Grant(t, app.Refresh(current))
		})
	})
}
