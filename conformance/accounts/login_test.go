package accounts_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestLogin(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		server := site.Start(t)
		account := server.SignUp(t)
		login := func(t *testing.T, body object) *harness.Response {
			return server.Do(t, harness.Request{Path: "/api/auth/login", JSON: body})
		}
		withPassword := func(t *testing.T, password string) string {
			other := harness.NewAccount()
			other.Password = password
			server.Register(t, other).Want(t, http.StatusCreated)
			return other.Email
		}

		t.Run("answers tokens and the user", func(t *testing.T) {
			response := server.Login(t, account.Username, account.Password).WantHeader(t, "Cache-Control", "no-store")
			tokens := harness.Data[harness.Tokens](t, response, http.StatusOK)
			expect.Equal(t, "message", expect.Message(t, response), "Login successful")
			expect.SameSet(t, "data", expect.DataMembers(t, response), "access_token", "refresh_token", "token_type",
				"expires_in", "user")
			expect.Equal(t, "token_type", tokens.TokenType, "Bearer")
			expect.Equal(t, "expires_in", tokens.ExpiresIn, 900)
			expect.Equal(t, "user.email", tokens.User.Email, account.Email)
			expect.Omits(t, string(response.Body), "$2a$")
		})

		t.Run("takes a username or an email under any of its names", func(t *testing.T) {
			for _, body := range []object{
				{"identifier": account.Username},
				{"identifier": strings.ToUpper(account.Username)},
				{"identifier": account.Email},
				{"identifier": "  " + strings.ToUpper(account.Email) + " "},
				{"email": account.Email},
				{"username": account.Username},
			} {
				body["password"] = account.Password
				expect.Equal(t, "user", harness.Data[harness.Tokens](t, login(t, body), http.StatusOK).User.Email,
					account.Email)
			}
		})

		t.Run("requires an identifier and a password", func(t *testing.T) {
			for _, body := range []object{{}, {"identifier": account.Email}, {"password": account.Password}} {
				if fields := expect.Invalid(t, login(t, body)).Fields; len(fields) == 0 {
					t.Errorf("%v: error.fields is empty", body)
				}
			}
		})

		t.Run("does not tell an unknown user from a wrong password", func(t *testing.T) {
			wrong := server.Login(t, account.Email, "not the right password")
			expect.Equal(t, "message", expect.Unauthorized(t, wrong).Message, "Invalid credentials")
			for _, identifier := range []string{"nobody@example.com", "nobody", "' OR '1'='1", "%"} {
				unknown := server.Login(t, identifier, account.Password).Want(t, http.StatusUnauthorized)
				expect.Equal(t, "body", string(unknown.Body), string(wrong.Body))
			}
		})

		t.Run("applies no composition rule", func(t *testing.T) {
			expect.Unauthorized(t, server.Login(t, account.Email, "x"))
			server.Login(t, withPassword(t, "aaaaaaaa"), "aaaaaaaa").Want(t, http.StatusOK)
		})

		t.Run("counts every byte of a password", func(t *testing.T) {
			for _, length := range []int{72, 73, 1024} {
				password := strings.Repeat("k", length)
				email := withPassword(t, password)
				server.Login(t, email, password).Want(t, http.StatusOK)
				expect.Unauthorized(t, server.Login(t, email, password[1:]))
				expect.Unauthorized(t, server.Login(t, email, password[1:]+"x"))
				if length < 1024 {
					expect.Unauthorized(t, server.Login(t, email, password+"k"))
				}
			}
			expect.Unauthorized(t, server.Login(t, account.Email, account.Password+" "))
		})

		t.Run("takes the NFC and the NFD spelling of a password", func(t *testing.T) {
			const composed, decomposed = "caf\u00e9 au lait!", "cafe\u0301 au lait!"
			server.Login(t, withPassword(t, composed), decomposed).Want(t, http.StatusOK)
			server.Login(t, withPassword(t, decomposed), composed).Want(t, http.StatusOK)
		})

		t.Run("replaces a hash of lower cost", func(t *testing.T) {
			stronger := site.Start(t, harness.Env{"BCRYPT_ROUNDS": "5"})
			other := server.SignUp(t)
			hash := func() string {
				return site.SQL(t, "SELECT password_hash FROM users WHERE email = $1", other.Email)[0]
			}
			expect.Mentions(t, hash(), "$04$")
			stronger.SignIn(t, other)
			expect.Mentions(t, hash(), "$05$")
			server.SignIn(t, other)
			expect.Mentions(t, hash(), "$05$")
		})
	})
}

func TestDisabledUserIsRefusedEverywhere(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		app := site.CreateClient(t, "app", fixture.UserGrants)
		server := site.Start(t)
		server.SignUp(t) // the admin, who cannot be disabled
		account := server.SignUp(t)
		first, third := server.SignIn(t, account), server.Grant(t, app.Password(account))
		server.Me(t, first.AccessToken).Want(t, http.StatusOK)
		server.Userinfo(t, third.AccessToken).Want(t, http.StatusOK)

		site.Run(t, "user", "disable", account.Email)

		expect.Mentions(t, expect.Unauthorized(t, server.Login(t, account.Email, account.Password)).Message, "disabled")
		expect.Equal(t, "message", expect.Unauthorized(t, server.Login(t, account.Email, "not the right password")).
			Message, "Invalid credentials")
		expect.Unauthorized(t, server.Me(t, first.AccessToken))
		expect.Unauthorized(t, server.Refresh(t, first.RefreshToken))
		expect.InvalidGrant(t, server.Do(t, app.Password(account)))
		expect.InvalidGrant(t, server.Do(t, app.Refresh(third.RefreshToken)))
		server.Userinfo(t, third.AccessToken).Want(t, http.StatusUnauthorized)
		expect.Equal(t, "access token active", server.Introspect(t, app, third.AccessToken).Active, false)
		expect.Equal(t, "refresh token active", server.Introspect(t, app, third.RefreshToken).Active, false)
		expect.Equal(t, "disabled logins", server.Metrics(t).Sum(t, "latchkey_logins_total", `outcome="disabled"`), 2)
	})
}
