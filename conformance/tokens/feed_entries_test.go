package tokens_test

import (
	"errors"
	"net/http"
	"slices"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/verifier"
)

// Access is revoked on one replica, while the test watches the feed and a verifier on the other.
func TestEveryLossOfAccessReachesTheRevocationFeed(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		servers := site.StartTogether(t, 2)
		server, other := servers[0], servers[1]
		admin, app := server.NewPerson(t), site.CreateClient(t, "app", fixture.AllGrants)
		v := startVerifier(t, other, app, verifier.Config{})

		// wantFeedEntry requires that the step adds a feed entry of this kind, and that the verifier then rejects the
		// token.
		wantFeedEntry := func(t *testing.T, kind, token string, step func()) {
			t.Helper()
			wantVerified(t, v, token)
			cursor := other.Feed(t, app).Cursor
			step()
			claims := harness.ParseJWT(t, token)
			id := map[string]string{
				"token": claims.ID, "session": claims.SessionID, "user": claims.Subject,
				"role": "author", "client": claims.ClientID, "key": claims.Header.KeyID,
			}[kind]
			entries := other.Feed(t, app, "cursor", cursor).Entries
			if !slices.ContainsFunc(entries, func(e harness.FeedEntry) bool {
				return e.Kind == kind && e.ID == id && e.ExpiresAt >= claims.ExpiresAt
			}) {
				t.Fatalf("no entry for the %s %s that lasts until %d: %+v", kind, id, claims.ExpiresAt, entries)
			}
			awaitRevoked(t, v, token)
			if _, err := startVerifier(t, other, app, verifier.Config{}).
				Verify(t.Context(), token); !errors.Is(err, verifier.ErrRevoked) {
				t.Errorf("a verifier that started from the snapshot says %v", err)
			}
		}
		newPassword := harness.NewAccount().Password

		for name, step := range map[string]func(t *testing.T, p harness.Person){
			"logout": func(t *testing.T, p harness.Person) {
				server.Logout(t, p.AccessToken, p.RefreshToken).Want(t, http.StatusOK)
			},
			"replay": func(t *testing.T, p harness.Person) {
				server.Rotate(t, p.RefreshToken)
				expect.Unauthorized(t, server.Refresh(t, p.RefreshToken))
			},
			"ended by its user": func(t *testing.T, p harness.Person) {
				p.Tokens = server.SignIn(t, p.Account)
				p.Must(t, "DELETE /api/auth/sessions", nil)
			},
			"ended by an admin": func(t *testing.T, p harness.Person) {
				admin.Must(t, "DELETE "+p.AdminPath()+"/sessions", nil)
			},
			"password change": func(t *testing.T, p harness.Person) {
				p.Tokens = server.SignIn(t, p.Account)
				p.Must(t, "PUT /api/auth/password", object{"current_password": p.Password, "new_password": newPassword})
				wantVerified(t, v, p.AccessToken)
			},
			"password reset": func(t *testing.T, p harness.Person) {
				server.Do(t, fixture.ResetRequest(fixture.MailedReset(t, server, site.Inbox(), p.Email, 1),
					newPassword)).Want(t, http.StatusOK)
			},
			"password set and disabled at once": func(t *testing.T, p harness.Person) {
				admin.Must(t, "PATCH "+p.AdminPath(), object{"password": newPassword, "disabled": true})
			},
			"disabled by a command": func(t *testing.T, p harness.Person) { site.Run(t, "user", "disable", p.Email) },
			"deleted": func(t *testing.T, p harness.Person) {
				admin.Must(t, "DELETE "+p.AdminPath(), nil)
			},
		} {
			t.Run(name, func(t *testing.T) {
				person := server.NewPerson(t)
				wantFeedEntry(t, "session", person.AccessToken, func() { step(t, person) })
				wantVerified(t, v, admin.AccessToken)
			})
		}

		t.Run("logout of one token", func(t *testing.T) {
			p := server.NewPerson(t)
			wantFeedEntry(t, "token", p.AccessToken, func() {
				server.Logout(t, p.AccessToken, "").Want(t, http.StatusOK)
			})
			wantVerified(t, v, server.Rotate(t, p.RefreshToken).AccessToken)
		})

		t.Run("RFC 7009", func(t *testing.T) {
			own, users := server.Grant(t, app.Credentials()), server.Grant(t, app.Password(server.SignUp(t)))
			wantFeedEntry(t, "token", own.AccessToken, func() {
				server.Do(t, app.Revoke(own.AccessToken)).Want(t, http.StatusOK)
			})
			wantFeedEntry(t, "session", users.AccessToken, func() {
				server.Do(t, app.Revoke(users.RefreshToken)).Want(t, http.StatusOK)
			})
		})

		t.Run("a lost role or permission logs nobody out", func(t *testing.T) {
			p := server.NewPerson(t)
			setRoles := "PUT " + p.AdminPath() + "/roles"
			for _, loss := range []struct {
				kind, route string
				body        any
			}{
				{"user", setRoles, object{"roles": []string{"user"}}},
				{"role", "PUT /api/admin/roles/author", object{"permissions": []string{"post:read"}}},
			} {
				admin.Must(t, "PUT /api/admin/roles/author", object{"permissions": []string{"post:read", "post:write"}})
				admin.Must(t, setRoles, object{"roles": []string{"author", "user"}})
				p.Tokens = server.Rotate(t, p.RefreshToken)
				wantFeedEntry(t, loss.kind, p.AccessToken, func() { admin.Must(t, loss.route, loss.body) })
				p.Tokens = other.Rotate(t, p.RefreshToken)
				expect.Equal(t, "the refreshed token may write",
					wantVerified(t, v, p.AccessToken).HasPermission("post:write"), false)
			}
			awaitRevoked(t, v, admin.AccessToken) // No role defines post:write now, so admin has lost it too.
			admin.Tokens = server.Rotate(t, admin.RefreshToken)
			wantVerified(t, v, admin.AccessToken)
		})

		t.Run("a session-dialect session has one entry", func(t *testing.T) {
			account := server.SignUp(t)
			login := server.Do(t, harness.Request{
				Path: "/compat/session/api/auth/login",
				JSON: object{"email": account.Email, "password": account.Password},
			})
			token := harness.Data[struct{ Session struct{ Token string } }](t, login, http.StatusOK).Session.Token
			call := func(route string) *harness.Response {
				return server.Do(t, harness.Request{
					Method: http.MethodPost, Path: "/compat/session/api/auth/" + route, Bearer: token,
				})
			}
			before := len(other.Feed(t, app).Entries)
			for range 3 {
				wantFeedEntry(t, "session", token, func() {
					token = harness.Data[struct{ Token string }](t, call("refresh"), http.StatusOK).Token
				})
			}
			wantFeedEntry(t, "session", token, func() { call("logout").Want(t, http.StatusOK) })
			expect.Equal(t, "new entries", len(other.Feed(t, app).Entries)-before, 1)
		})

		t.Run("a deleted client", func(t *testing.T) {
			doomed := site.CreateClient(t, "doomed", fixture.AllGrants)
			own, users := server.Grant(t, doomed.Credentials()), server.Grant(t, doomed.Password(server.SignUp(t)))
			wantFeedEntry(t, "client", own.AccessToken, func() {
				admin.Must(t, "DELETE /api/admin/clients/doomed", nil)
			})
			awaitRevoked(t, v, users.AccessToken)
			other.Do(t, doomed.Revocations()).WantOAuthError(t, http.StatusUnauthorized, "invalid_client")
		})

		t.Run("a revoked key", func(t *testing.T) {
			wantFeedEntry(t, "key", admin.AccessToken, func() {
				admin.Must(t, "DELETE /api/admin/keys/"+harness.ParseJWT(t, admin.AccessToken).Header.KeyID, nil)
			})
			wantVerified(t, v, server.Rotate(t, admin.RefreshToken).AccessToken)
		})
	})
}
