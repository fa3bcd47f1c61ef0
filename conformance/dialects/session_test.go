package dialects_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

// compatClaims returns the claims that only some dialects have, as JSON.
func compatClaims(t *testing.T, token string) (userID, role string) {
	t.Helper()
	var claims map[string]json.RawMessage
	must.Succeed(t, json.Unmarshal(harness.ParseJWT(t, token).Payload, &claims))
	return string(claims["userId"]), string(claims["role"])
}

func TestSessionDialect(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		s := fixture.NewStage(t, site, harness.Session.AtRoot(), harness.Env{"LATCHKEY_DIALECT": "session"})
		server := s.Server
		refresh := func(token string) harness.Request { return fixture.BearerPost("/api/auth/refresh", token) }
		expiry := func(token string) string {
			return time.Unix(harness.ParseJWT(t, token).ExpiresAt, 0).UTC().Format(time.RFC3339)
		}

		t.Run("login, session, refresh and logout", func(t *testing.T) {
			account := s.SignUp(t, server)
			login := server.Do(t, s.Login(account))
			token, id := s.Token(t, login), login.Text(t, "data", "user", "id")
			user := fmt.Sprintf(`{"id": "<uuid>", "email": %q, "name": %q, "role": "user"}`, account.Email,
				account.Name)
			login.WantJSON(t, http.StatusOK,
				`{"success": true, "data": {"user": %s, "session": {"token": "<jwt>", "expiresAt": %q}}}`,
				user, expiry(token))
			server.Do(t, s.WhoAmIRequest(token)).WantJSON(t, http.StatusOK,
				`{"success": true, "data": {"user": %s, "expiresAt": %q}}`, user, expiry(token))

			renewed := server.Do(t, refresh(token))
			next := renewed.Text(t, "data", "token")
			renewed.WantJSON(t, http.StatusOK, `{"success": true, "data": {"token": "<jwt>", "expiresAt": %q}}`,
				expiry(next))
			for _, each := range []string{token, next} {
				userID, role := compatClaims(t, each)
				expect.Equal(t, "claims", []string{userID, role, harness.ParseJWT(t, each).Email}, []string{
					strconv.Quote(id), `"user"`, account.Email,
				})
				expect.Omits(t, site.Dump(t), each[strings.LastIndex(each, ".")+1:])
			}
			s.RefusesToken(t, token)
			s.Refuses(t, refresh(token), http.StatusUnauthorized, "TOKEN_INVALID")
			s.Refuses(t, fixture.BearerPost("/api/auth/logout", token), http.StatusUnauthorized, "TOKEN_INVALID")
			s.AcceptsToken(t, next) // Reusing the old token did not end the session as a replay.

			server.Do(t, fixture.BearerPost("/api/auth/logout", next)).
				WantJSON(t, http.StatusOK, `{"success": true, "message": "Logged out successfully"}`)
			s.RefusesToken(t, next)
			s.Refuses(t, refresh(next), http.StatusUnauthorized, "TOKEN_INVALID")
			expect.Equal(t, "last login",
				site.SQL(t, "SELECT count(*) FROM users WHERE email = $1 AND last_login_at >= created_at",
					account.Email), []string{"1"})
		})
		t.Run("of parallel refreshes one wins, and its token works", func(t *testing.T) {
			token := s.SignIn(t, server, s.Admin)
			responses := harness.Together(t, []*harness.Server{server}, 10,
				func(int) harness.Request { return refresh(token) })
			won := expect.Statuses(t, responses, map[int]int{
				http.StatusOK: 1, http.StatusUnauthorized: 9,
			})[http.StatusOK][0]
			s.AcceptsToken(t, won.Text(t, "data", "token"))
		})
		t.Run("another dialect's token cannot be renewed", func(t *testing.T) {
			s.Refuses(t, refresh(harness.Standard.SignIn(t, server, s.Admin)), http.StatusUnauthorized, "TOKEN_INVALID")
		})
		t.Run("malformed credentials are 400", func(t *testing.T) {
			for _, account := range []harness.Account{
				{Email: s.Admin.Username, Password: s.Admin.Password}, {Email: s.Admin.Email, Password: "7 chars"},
			} {
				s.Refuses(t, s.Login(account), http.StatusBadRequest, "VALIDATION_ERROR")
			}
		})
		t.Run("roles fold into three", func(t *testing.T) {
			account := s.SignUp(t, server)
			for _, step := range [][3]string{
				{"grant", "guest", "user"}, {"revoke", "user", "viewer"}, {"grant", "viewer", "viewer"},
				{"grant", "operator", "user"}, {"grant", "admin", "admin"},
			} {
				site.Run(t, "role", step[0], account.Email, step[1])
				expect.Equal(t, "role after "+step[0]+" "+step[1],
					server.Do(t, s.Login(account)).Text(t, "data", "user", "role"), step[2])
			}
		})
		t.Run("an avatar shows once it is set", func(t *testing.T) {
			server.Do(t, harness.Request{
				Method: http.MethodPatch, Path: "/compat/standard/api/auth/me", JSON: object{"avatar": "/faces/1.png"},
				Bearer: harness.Standard.SignIn(t, server, s.Admin),
			}).Want(t, http.StatusOK)
			expect.Equal(t, "avatar", server.Do(t, s.Login(s.Admin)).Text(t, "data", "user", "avatar"), "/faces/1.png")
		})
	})
}

func TestRenewingDoesNotPassTheSessionCap(t *testing.T) {
	s := fixture.NewStage(t, harness.SQLite(t), harness.Session, harness.Env{"LATCHKEY_SESSION_MAX_AGE": "1h"})
	token := s.SignIn(t, s.Server, s.Admin)
	end := harness.ParseJWT(t, token).IssuedAt + 3600
	time.Sleep(time.Second) // Without the cap, a new token would now expire later.
	next := s.Server.Do(t, fixture.BearerPost(s.Base+"/api/auth/refresh", token)).Text(t, "data", "token")
	expect.Equal(t, "exp", harness.ParseJWT(t, next).ExpiresAt, end)
}
