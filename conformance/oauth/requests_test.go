package oauth_test

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

// rawForm replaces a request's body with a form, which may be malformed.
func rawForm(request harness.Request, body string) harness.Request {
	request.Form, request.Raw = nil, body
	request.Header["Content-Type"] = "application/x-www-form-urlencoded"
	return request
}

func TestBadOAuthRequestsAreRefusedAndChangeNothing(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		app := site.CreateClient(t, "app", fixture.AllGrants+"--scope read")
		server := site.Start(t)
		account := server.SignUp(t)
		token := server.Grant(t, app.Password(account)).RefreshToken
		before := site.State(t)

		const endpoint = "/oauth2/token"
		var manyScopes strings.Builder
		for i := range 5000 {
			fmt.Fprintf(&manyScopes, "s%d ", i)
		}
		asJSON := app.Credentials()
		asJSON.Form, asJSON.JSON = nil, object{"grant_type": "client_credentials"}
		user := func(name, password string) harness.Request {
			return app.Password(harness.Account{Email: name, Password: password})
		}

		for name, row := range map[string]struct {
			request harness.Request
			code    string
		}{
			"no grant type":      {app.Post(endpoint, "scope", "read"), "invalid_request"},
			"unknown grant type": {app.Post(endpoint, "grant_type", `mägic"`), "unsupported_grant_type"},
			"two grant types in one": {
				app.Post(endpoint, "grant_type", "client_credentials password"), "unsupported_grant_type",
			},
			"no username":             {user("", account.Password), "invalid_request"},
			"no password":             {user(account.Email, ""), "invalid_request"},
			"no refresh token":        {app.Post(endpoint, "grant_type", "refresh_token"), "invalid_request"},
			"duplicate grant type":    {app.Credentials("grant_type", "client_credentials"), "invalid_request"},
			"duplicate scope":         {app.Credentials("scope", "read", "scope", "read"), "invalid_request"},
			"duplicate password":      {app.Password(account, "password", account.Password), "invalid_request"},
			"duplicate refresh token": {app.Refresh(token, "refresh_token", token), "invalid_request"},
			"NUL":                     {user(account.Email+"\x00", account.Password), "invalid_request"},
			"invalid UTF-8":           {user(account.Email+"\xff", account.Password), "invalid_request"},
			"broken escape": {
				rawForm(app.Credentials(), "grant_type=client_credentials&scope=%zz"), "invalid_request",
			},
			"JSON":                {asJSON, "invalid_request"},
			"thousands of scopes": {app.Credentials("scope", manyScopes.String()), "invalid_scope"},
			"scope with a quote":  {app.Credentials("scope", `é"\`), "invalid_scope"},
			"two ways to authenticate": {
				app.Credentials("client_id", app.ID, "client_secret", app.Secret), "invalid_request",
			},
			"revoke: no token": {
				app.Post("/oauth2/revoke", "token_type_hint", "access_token"), "invalid_request",
			},
			"revoke: duplicate token": {app.Revoke(token, "token", token), "invalid_request"},
			"introspect: no token": {
				app.Post("/oauth2/introspect", "token_type_hint", "access_token"), "invalid_request",
			},
			"introspect: two tokens": {app.Introspect(token, "token", token), "invalid_request"},
			"parameters in the address": {
				app.Post(endpoint+"?grant_type=refresh_token&refresh_token="+token, "x", "y"), "invalid_request",
			},
		} {
			t.Run(name, func(t *testing.T) {
				response := server.Do(t, row.request).WantHeader(t, "Cache-Control", "no-store")
				response.WantOAuthError(t, http.StatusBadRequest, row.code)
			})
		}

		for _, path := range []string{endpoint, "/oauth2/revoke", "/oauth2/introspect"} {
			t.Run("size and method at "+path, func(t *testing.T) {
				oversized := app.Post(path, "grant_type", "client_credentials", "token", token, "x",
					strings.Repeat("x", fixture.MaxBody))
				server.Do(t, oversized).WantOAuthError(t, http.StatusRequestEntityTooLarge, "invalid_request")
				expect.Mentions(t, server.Get(t, path).Want(t, http.StatusMethodNotAllowed).Header.Get("Allow"),
					http.MethodPost)
			})
		}
		expect.Equal(t, "database", site.State(t), before)
	})
}

func TestClientAuthentication(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		app := site.CreateClient(t, "team:app+1@home", fixture.AllGrants)
		server := site.Start(t)
		account := server.SignUp(t)
		token := server.Grant(t, app.Credentials()).AccessToken

		t.Run("Basic credentials are form-decoded", func(t *testing.T) {
			var escaped strings.Builder
			for _, b := range []byte(app.Secret) {
				fmt.Fprintf(&escaped, "%%%02X", b)
			}
			request := app.Credentials()
			request.Header["Authorization"] = "Basic " +
				base64.StdEncoding.EncodeToString([]byte("team%3Aapp%2B1%40home:"+escaped.String()))
			expect.Equal(t, "client_id", harness.ParseJWT(t, server.Grant(t, request).AccessToken).ClientID, app.ID)
		})

		t.Run("the secret may come in the form", func(t *testing.T) {
			inForm := harness.Client{ID: app.ID}
			own := server.Grant(t, inForm.Credentials("client_secret", app.Secret)).AccessToken
			response := server.Do(t, inForm.Introspect(own, "client_secret", app.Secret)).Want(t, http.StatusOK)
			expect.Equal(t, "active", harness.Decode[harness.Introspection](t, response).Active, true)
			server.Do(t, inForm.Revoke(own, "client_secret", app.Secret)).Want(t, http.StatusOK)
			expect.Equal(t, "active after revoking", server.Introspect(t, app, own).Active, false)
		})

		t.Run("the secret is not stored", func(t *testing.T) { expect.Omits(t, site.Dump(t), app.Secret) })

		for name, client := range map[string]harness.Client{
			"wrong secret":   {ID: app.ID, Secret: harness.NewSecret()},
			"longer secret":  {ID: app.ID, Secret: app.Secret + "A"},
			"no secret":      {ID: app.ID},
			"unknown client": {ID: "nobody", Secret: app.Secret},
			"NUL in the id":  {ID: app.ID + "\x00", Secret: app.Secret},
			"reserved id":    {ID: "latchkey-standard"},
			"no client":      {},
		} {
			t.Run(name, func(t *testing.T) {
				for _, request := range []harness.Request{
					client.Password(account), client.Revoke(token), client.Introspect(token),
				} {
					response := server.Do(t, request)
					response.WantOAuthError(t, http.StatusUnauthorized, "invalid_client")
					expect.Mentions(t, response.Header.Get("WWW-Authenticate"), "Basic")
				}
			})
		}
		expect.Equal(t, "active after the refused revocations", server.Introspect(t, app, token).Active, true)
	})
}
