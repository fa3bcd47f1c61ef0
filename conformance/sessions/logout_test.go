package sessions_test

import (
	"net/http"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestLogout(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		// A logout on one replica must take effect on the other at once.
		servers := site.StartTogether(t, 2)
		server, replica := servers[0], servers[1]
		account := server.SignUp(t)
		open := func(t *testing.T) harness.Tokens {
			tokens := server.SignIn(t, account)
			replica.Me(t, tokens.AccessToken).Want(t, http.StatusOK)
			return tokens
		}
		wantEnded := func(t *testing.T, tokens harness.Tokens) {
			t.Helper()
			expect.Unauthorized(t, replica.Me(t, tokens.AccessToken))
			expect.Unauthorized(t, replica.Refresh(t, tokens.RefreshToken))
		}

		t.Run("with both tokens ends that session alone", func(t *testing.T) {
			tokens, other := open(t), open(t)
			response := server.Logout(t, tokens.AccessToken, tokens.RefreshToken).Want(t, http.StatusOK)
			expect.Equal(t, "body", harness.Decode[object](t, response), object{
				"success": true, "message": "Logged out successfully", "data": nil,
			})
			wantEnded(t, tokens)
			replica.Me(t, other.AccessToken).Want(t, http.StatusOK)
			replica.Rotate(t, other.RefreshToken)
		})

		t.Run("without a refresh token revokes only the access token", func(t *testing.T) {
			for _, body := range []string{"", "{}", `{"refresh_token":""}`, `{"refresh_token":null}`} {
				tokens := open(t)
				server.Do(t, harness.Request{
					Method: http.MethodPost, Path: "/api/auth/logout", Bearer: tokens.AccessToken, Raw: body,
				}).Want(t, http.StatusOK)
				expect.Unauthorized(t, replica.Me(t, tokens.AccessToken))
				replica.Me(t, replica.Rotate(t, tokens.RefreshToken).AccessToken).Want(t, http.StatusOK)
			}
		})

		t.Run("without a header is a bad request", func(t *testing.T) {
			tokens := open(t)
			expect.Invalid(t, server.Logout(t, "", ""))
			expect.Invalid(t, server.Logout(t, "", tokens.RefreshToken))
			replica.Rotate(t, tokens.RefreshToken)
		})

		t.Run("a revoked access token serves only with its refresh token", func(t *testing.T) {
			tokens := open(t)
			server.Logout(t, tokens.AccessToken, "").Want(t, http.StatusOK)
			expect.Unauthorized(t, server.Logout(t, tokens.AccessToken, ""))
			server.Logout(t, tokens.AccessToken, tokens.RefreshToken).Want(t, http.StatusOK)
			wantEnded(t, tokens)
		})

		t.Run("a spent refresh token serves as well", func(t *testing.T) {
			spent := open(t)
			current := server.Rotate(t, spent.RefreshToken)
			server.Logout(t, current.AccessToken, spent.RefreshToken).Want(t, http.StatusOK)
			wantEnded(t, current)
			expect.Unauthorized(t, replica.Me(t, spent.AccessToken))
		})

		t.Run("a mangled refresh token still ends the session", func(t *testing.T) {
			tokens := open(t)
			server.Logout(t, tokens.AccessToken, tokens.RefreshToken[:40]).Want(t, http.StatusOK)
			wantEnded(t, tokens)
		})

		t.Run("does not end another user's session", func(t *testing.T) {
			stranger := server.SignIn(t, server.SignUp(t))
			server.Logout(t, open(t).AccessToken, stranger.RefreshToken).Want(t, http.StatusOK)
			replica.Rotate(t, stranger.RefreshToken)
		})
	})
}
