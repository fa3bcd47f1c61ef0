package oauth_test

import (
	"errors"
	"net/http"
	"testing"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

func TestStockOAuthClient(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		app := site.CreateClient(t, "team:app", fixture.AllGrants+"--scope email --audience "+fixture.OrdersAPI)
		public := site.CreateClient(t, "public", "--public --scope email "+fixture.UserGrants)
		server := site.Start(t)
		account := server.SignUp(t)
		ctx := oidc.ClientContext(t.Context(), server.HTTP)
		provider, err := oidc.NewProvider(ctx, server.Issuer)
		must.Succeed(t, err)

		for name, row := range map[string]struct {
			client harness.Client
			style  oauth2.AuthStyle
		}{
			"basic":            {app, oauth2.AuthStyleInHeader},
			"post":             {app, oauth2.AuthStyleInParams},
			"public":           {public, oauth2.AuthStyleInParams},
			"public, detected": {public, oauth2.AuthStyleAutoDetect},
		} {
			t.Run(name, func(t *testing.T) {
				config := oauth2.Config{
					ClientID: row.client.ID, ClientSecret: row.client.Secret, Scopes: []string{"email"},
					Endpoint: provider.Endpoint(),
				}
				config.Endpoint.AuthStyle = row.style
				first, err := config.PasswordCredentialsToken(ctx, account.Username, account.Password)
				must.Succeed(t, err)
				expect.Equal(t, "valid", first.Valid(), true)

				first.Expiry = time.Now().Add(-time.Minute) // This makes the library refresh.
				source := config.TokenSource(ctx, first)
				user, err := provider.UserInfo(ctx, source)
				must.Succeed(t, err)
				expect.Equal(t, "email", user.Email, account.Email)
				second, err := source.Token()
				must.Succeed(t, err)
				if second.RefreshToken == first.RefreshToken {
					t.Error("the refresh token was not rotated")
				}

				_, err = config.TokenSource(ctx, first).Token()
				if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); !ok ||
					refusal.ErrorCode != "invalid_grant" {
					t.Errorf("a replay gave %v, want invalid_grant", err)
				}
			})
		}

		t.Run("client credentials", func(t *testing.T) {
			config := clientcredentials.Config{
				ClientID: app.ID, ClientSecret: app.Secret, TokenURL: provider.Endpoint().TokenURL,
			}
			token, err := config.Token(ctx)
			must.Succeed(t, err)
			expect.Equal(t, "sub", server.Introspect(t, app, token.AccessToken).Subject, app.ID)
		})
	})
}

func TestStockResourceServer(t *testing.T) {
	for _, algorithm := range []string{oidc.ES256, oidc.RS256} {
		t.Run(algorithm, func(t *testing.T) {
			site := harness.SQLite(t)
			site.Env["LATCHKEY_SIGNING_ALG"] = algorithm
			app := site.CreateClient(t, "app",
				fixture.AllGrants+"--audience "+fixture.OrdersAPI+" --audience "+fixture.BillingAPI)
			server := site.Start(t, harness.Env{"LATCHKEY_AUDIENCE": fixture.OrdersAPI})
			account := server.SignUp(t)
			first := server.SignIn(t, account)
			server.Me(t, first.AccessToken).Want(t, http.StatusOK)

			ctx := oidc.ClientContext(t.Context(), server.HTTP)
			keys := oidc.NewRemoteKeySet(ctx, server.URL+"/.well-known/jwks.json")
			verifier := oidc.NewVerifier(server.Issuer, keys, &oidc.Config{
				ClientID: fixture.OrdersAPI, SupportedSigningAlgs: []string{algorithm},
			})

			for token, subject := range map[string]string{
				first.AccessToken: "1",
				server.Grant(t, app.Password(account)).AccessToken: "1",
				server.Grant(t, app.Credentials()).AccessToken:     "app",
			} {
				verified, err := verifier.Verify(ctx, token)
				must.Succeed(t, err)
				expect.Equal(t, "sub", verified.Subject, subject)
			}
			if _, err := verifier.Verify(ctx,
				server.Grant(t, app.Credentials("resource", fixture.BillingAPI)).AccessToken); err == nil {
				t.Error("a token for another audience was accepted")
			}
			if _, err := keys.VerifySignature(ctx, first.RefreshToken); err == nil {
				t.Error("a refresh token verifies through the JWKS")
			}
		})
	}
}
