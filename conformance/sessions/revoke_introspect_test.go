package sessions_test

import (
	"net/http"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestRevocation(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		app := site.CreateClient(t, "app", fixture.AllGrants)
		public := site.CreateClient(t, "public", "--public "+fixture.UserGrants)
		servers := site.StartTogether(t, 2)
		server, replica := servers[0], servers[1]
		account := server.SignUp(t)

		t.Run("of a refresh token ends the session, whatever the hint", func(t *testing.T) {
			for _, client := range []harness.Client{app, public} {
				for _, hint := range []string{"", "refresh_token", "access_token", "unheard_of"} {
					tokens := server.Grant(t, client.Password(account))
					replica.Userinfo(t, tokens.AccessToken).Want(t, http.StatusOK)
					server.Do(t, client.Revoke(tokens.RefreshToken, "token_type_hint", hint)).Want(t, http.StatusOK)
					oauthRefreshAPI(client, account).wantEnded(t, replica, tokens)
					server.Do(t, client.Revoke(tokens.RefreshToken)).Want(t, http.StatusOK)
				}
			}
		})

		t.Run("of an access token affects that token alone", func(t *testing.T) {
			first := server.Grant(t, app.Password(account))
			second := server.Grant(t, app.Refresh(first.RefreshToken))
			server.Do(t, app.Revoke(second.AccessToken)).Want(t, http.StatusOK)
			replica.Userinfo(t, second.AccessToken).Want(t, http.StatusUnauthorized)
			replica.Userinfo(t, first.AccessToken).Want(t, http.StatusOK)
			replica.Grant(t, app.Refresh(second.RefreshToken))
		})

		t.Run("of a client's own token", func(t *testing.T) {
			revoked, kept := server.Grant(t, app.Credentials()), server.Grant(t, app.Credentials())
			server.Do(t, app.Revoke(revoked.AccessToken)).Want(t, http.StatusOK)
			expect.Equal(t, "revoked token active", replica.Introspect(t, app, revoked.AccessToken).Active, false)
			expect.Equal(t, "other token active", replica.Introspect(t, app, kept.AccessToken).Active, true)
		})

		t.Run("of another client's token is refused", func(t *testing.T) {
			for _, d := range []refreshAPI{oauthRefreshAPI(app, account), firstPartyRefreshAPI(account)} {
				tokens := d.open(t, server)
				for _, token := range []string{tokens.AccessToken, tokens.RefreshToken} {
					server.Do(t, public.Revoke(token)).WantOAuthError(t, http.StatusBadRequest, "unauthorized_client")
				}
				d.use(replica, t, tokens.AccessToken).Want(t, http.StatusOK)
				d.rotate(t, replica, tokens.RefreshToken)
			}
		})
	})
}

func TestIntrospection(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		app := site.CreateClient(t, "app",
			fixture.AllGrants+"--scope read --audience "+fixture.OrdersAPI+" --audience billing")
		orders := site.CreateClient(t, "orders", "--audience "+fixture.OrdersAPI)
		billing := site.CreateClient(t, "billing", "--grant client_credentials")
		public := site.CreateClient(t, "public", "--public "+fixture.UserGrants)
		server := site.Start(t, harness.Env{"LATCHKEY_AUDIENCE": fixture.OrdersAPI})
		account := server.SignUp(t)
		tokens := server.Grant(t, app.Password(account, "scope", "read", "audience", fixture.OrdersAPI))
		wantInactive := func(t *testing.T, client harness.Client, token string) {
			t.Helper()
			response := server.Do(t, client.Introspect(token)).Want(t, http.StatusOK)
			expect.Equal(t, "answer", harness.Decode[object](t, response), object{"active": false})
		}

		t.Run("describes each kind of token with its own expiry", func(t *testing.T) {
			for _, token := range []string{tokens.AccessToken, tokens.RefreshToken} {
				got, want := server.Introspect(t, app, token), harness.ParseJWT(t, token)
				expect.Equal(t, "active", got.Active, true)
				expect.Equal(t, "sub", got.Subject, "1")
				expect.Equal(t, "client_id", got.ClientID, "app")
				expect.Equal(t, "scope", got.Scope, "read")
				expect.Equal(t, "exp", got.ExpiresAt, want.ExpiresAt)
				expect.Equal(t, "iat", got.IssuedAt, want.IssuedAt)
				expect.Equal(t, "email", got.Email, "")
			}
		})

		t.Run("a resource server sees the access tokens meant for it", func(t *testing.T) {
			got := server.Introspect(t, orders, tokens.AccessToken)
			expect.Equal(t, "active", got.Active, true)
			expect.SameSet(t, "aud", got.Audience, fixture.OrdersAPI)
			wantInactive(t, orders, tokens.RefreshToken)
			wantInactive(t, billing, tokens.AccessToken)

			forBilling := server.Grant(t, app.Credentials("audience", "billing")).AccessToken
			expect.Equal(t, "active for the client that it names",
				server.Introspect(t, billing, forBilling).Active, true)
			wantInactive(t, orders, forBilling)
		})

		t.Run("a logout reaches a resource server", func(t *testing.T) {
			first := server.SignIn(t, account)
			expect.Equal(t, "active", server.Introspect(t, orders, first.AccessToken).Active, true)
			server.Logout(t, first.AccessToken, first.RefreshToken).Want(t, http.StatusOK)
			wantInactive(t, orders, first.AccessToken)
		})

		t.Run("is for confidential clients only", func(t *testing.T) {
			own := server.Grant(t, public.Password(account)).AccessToken
			server.Do(t, public.Introspect(own)).WantOAuthError(t, http.StatusUnauthorized, "invalid_client")
			byBearer := harness.Request{
				Path: "/oauth2/introspect", Bearer: own, Form: harness.Form("token", tokens.AccessToken),
			}
			server.Do(t, byBearer).WantOAuthError(t, http.StatusUnauthorized, "invalid_client")
		})

		t.Run("of a spent refresh token is no replay", func(t *testing.T) {
			spent := server.Grant(t, app.Password(account)).RefreshToken
			current := server.Grant(t, app.Refresh(spent)).RefreshToken
			wantInactive(t, app, spent)
			server.Grant(t, app.Refresh(current))
		})
	})
}
