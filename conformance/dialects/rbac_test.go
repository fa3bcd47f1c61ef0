package dialects_test

import (
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestRBACDialect(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		s := fixture.NewStage(t, site, harness.RBAC.AtRoot(), harness.Env{"LATCHKEY_DIALECT": "rbac"})
		server := s.Server
		const pair = `"access_token": "<jwt>", "refresh_token": "<jwt>", "expires_in": 86400`
		const basics = `"id": 2, "email": "femke@example.com", "naam": "Femke de Vries"`
		femke := harness.Account{Email: "femke@example.com", Password: "Tulpen-veld-42"}
		server.Do(t, harness.Request{Path: "/api/auth/register", JSON: object{
			"email": femke.Email, "password": femke.Password, "naam": "Femke de Vries", "telefoon": "+31600000001",
		}}).WantJSON(t, http.StatusCreated, `{"success": true, "data": {"user": {%s, "created_at": "<time>"}, %s}}`,
			basics, pair)
		signIn := func(t *testing.T, account harness.Account) harness.Tokens {
			t.Helper()
			return harness.Data[harness.Tokens](t, server.Do(t, s.Login(account)), http.StatusOK)
		}

		t.Run("login, me and the claims", func(t *testing.T) {
			server.Do(t, s.Login(femke)).
				WantJSON(t, http.StatusOK, `{"success": true, "data": {"user": {%s, "roles": ["user"]}, %s}}`,
					basics, pair)
			site.Run(t, "role", "set", "moderator", "user:read", "posts:write")
			site.Run(t, "role", "grant", femke.Email, "moderator")
			tokens := signIn(t, femke)
			server.Me(t, tokens.AccessToken).WantJSON(t, http.StatusOK, `{"success": true, "data": {%s, "telefoon": "+31600000001",
				"roles": ["moderator", "user"], "permissions": ["read:users", "write:posts"], "created_at": "<time>", "updated_at": "<time>"}}`, basics)
			access, refresh := harness.ParseJWT(t, tokens.AccessToken), harness.ParseJWT(t, tokens.RefreshToken)
			expect.Equal(t, "access claims", []string{access.Subject, access.Email}, []string{"2", femke.Email})
			expect.SameSet(t, "roles", access.Roles, "moderator", "user")
			expect.SameSet(t, "permissions", access.Permissions, "read:users", "write:posts")
			expect.Equal(t, "refresh claims", []string{refresh.Subject, refresh.Type}, []string{"2", "refresh"})
			expect.Equal(t, "refresh life", refresh.ExpiresAt-refresh.IssuedAt, 7*86400)
			expect.Mentions(t, string(server.Me(t, s.SignIn(t, server, s.Admin)).Body), `"manage:roles"`)
		})
		t.Run("naam is required, and fields keep their Dutch names", func(t *testing.T) {
			body := object{"email": "x@example.com", "password": femke.Password, "telefoon": strings.Repeat("1", 41)}
			fields := expect.Invalid(t, server.Do(t, harness.Request{Path: "/api/auth/register", JSON: body})).Fields
			expect.SameSet(t, "fields", slices.Collect(maps.Keys(fields)), "naam", "telefoon")
		})
		t.Run("refresh rotates, and a replay ends the session", func(t *testing.T) {
			first := signIn(t, femke)
			response := server.Refresh(t, first.RefreshToken).
				WantJSON(t, http.StatusOK, `{"success": true, "data": {%s}}`, pair)
			s.AcceptsToken(t, s.Token(t, response))
			foreign := server.Do(t, harness.Standard.Login(femke)).Text(t, "data", "refresh_token")
			for _, token := range []string{"junk", first.AccessToken, foreign, first.RefreshToken} {
				server.Refresh(t, token).WantError(t, http.StatusUnauthorized, "AUTH_008")
			}
			s.RefusesToken(t, s.Token(t, response))
		})
		t.Run("logout ends the session, with a current, a spent or no refresh token", func(t *testing.T) {
			for i := range 3 {
				first := signIn(t, femke)
				next := server.Rotate(t, first.RefreshToken)
				server.Logout(t, next.AccessToken, []string{next.RefreshToken, first.RefreshToken, ""}[i]).
					WantJSON(t, http.StatusOK, `{"success": true, "message": "Successfully logged out"}`)
				s.RefusesToken(t, first.AccessToken)
				server.Refresh(t, next.RefreshToken).WantError(t, http.StatusUnauthorized, "AUTH_008")
			}
			server.Logout(t, "", "").WantError(t, http.StatusUnauthorized, "AUTH_004")
		})
		t.Run("password change", func(t *testing.T) {
			account := s.SignUp(t, server)
			token, other := s.SignIn(t, server, account), s.SignIn(t, server, account)
			const next = "Molen-wiek-77"
			expect.Equal(t, "message", s.Refuses(t, fixture.ChangePassword(s.Dialect, token, "not the one", next),
				http.StatusUnauthorized, "AUTH_001"),
				"Current password is incorrect")
			s.Refuses(t, fixture.ChangePassword(s.Dialect, token, account.Password, "NoSpecial123"),
				http.StatusBadRequest, "VALIDATION_ERROR")
			server.Do(t, fixture.ChangePassword(s.Dialect, token, account.Password, next)).
				WantJSON(t, http.StatusOK, `{"success": true, "message": "Password updated successfully"}`)
			s.AcceptsToken(t, token)
			s.RefusesToken(t, other)
			s.RefusesLogin(t, account)
			s.SignIn(t, server, harness.Account{Email: account.Email, Password: next})
		})
		t.Run("the user list needs read:users, and pages", func(t *testing.T) {
			list := harness.Request{Path: "/api/users?limit=1", Bearer: s.SignIn(t, server, s.SignUp(t, server))}
			s.Refuses(t, list, http.StatusForbidden, "AUTH_005")
			list.Bearer = s.SignIn(t, server, s.Admin)
			list.Path += "&cursor=" + server.Do(t, list).Text(t, "data", "next_cursor")
			page := harness.Data[struct{ Users []harness.User }](t, server.Do(t, list), http.StatusOK)
			expect.Equal(t, "users on the second page", len(page.Users), 1)
			expect.Equal(t, "the second user", page.Users[0].Email, femke.Email)
		})
	})
}
