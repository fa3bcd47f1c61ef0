package accounts_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

func ownUser(t harness.T, person harness.Person) harness.User {
	t.Helper()
	return harness.Data[harness.User](t, person.Call(t, "GET /api/auth/me", nil), http.StatusOK)
}

func TestSelfService(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		app := site.CreateClient(t, "app", fixture.UserGrants)
		server, inbox := site.Start(t), site.Inbox()
		admin := server.NewPerson(t)
		const edit = "PATCH /api/auth/me"
		propose := func(t *testing.T, person harness.Person) (email, token string) {
			email = harness.NewAccount().Email
			person.Must(t, edit, object{"email": email, "password": person.Password})
			return email, inbox.Await(t, email, "confirm", 1).Token(t)
		}

		t.Run("edits the profile and nothing else", func(t *testing.T) {
			person := server.NewPerson(t)
			person.Must(t, edit, object{
				"name": "<b>Zoë</b>", "roles": []string{"admin"}, "email_verified": true, "id": admin.User.ID,
			})
			want, got := *person.User, ownUser(t, person)
			want.Name, want.UpdatedAt = "<b>Zoë</b>", got.UpdatedAt
			expect.Equal(t, "user", got, want)
			person.Call(t, edit, object{"username": strings.ToUpper(admin.Username)}).
				WantError(t, http.StatusConflict, "CONFLICT")
			for _, body := range []object{
				{"avatar": "javascript:alert(1)"}, {"username": "a@b"}, {"email": ""}, {"password": "a new password"},
			} {
				expect.Invalid(t, person.Call(t, edit, body))
			}
		})

		t.Run("a new email needs the password and its link", func(t *testing.T) {
			person := server.NewPerson(t)
			expect.Invalid(t, person.Call(t, edit, object{"email": "new@example.com"}))
			expect.Unauthorized(
				t, person.Call(t, edit, object{"email": "new@example.com", "password": "not the password"}))
			oldReset := fixture.MailedReset(t, server, inbox, person.Email, 1)
			_, superseded := propose(t, person)
			email, token := propose(t, person)
			expect.Equal(t, "email before the link is used", ownUser(t, person).Email, person.Email)
			expect.Invalid(t, server.Do(t, fixture.VerifyRequest(superseded)))
			server.Do(t, fixture.VerifyRequest(token)).Want(t, http.StatusOK)
			expect.Equal(t, "verified", ownUser(t, person).EmailVerified, true)
			server.Login(t, email, person.Password).Want(t, http.StatusOK)
			expect.Unauthorized(t, server.Login(t, person.Email, person.Password))
			expect.Invalid(t, server.Do(t, fixture.ResetRequest(oldReset, harness.NewSecret())))
			inbox.Await(t, person.Email, "changed", 1)
		})

		t.Run("a new email that was taken meanwhile is refused", func(t *testing.T) {
			person, rival := server.NewPerson(t), harness.NewAccount()
			email, token := propose(t, person)
			rival.Email = email
			server.Register(t, rival).Want(t, http.StatusCreated)
			server.Do(t, fixture.VerifyRequest(token)).WantError(t, http.StatusConflict, "CONFLICT")
			expect.Equal(t, "email", ownUser(t, person).Email, person.Email)
		})

		t.Run("a reset drops a pending email", func(t *testing.T) {
			squatter := server.NewPerson(t)
			_, token := propose(t, squatter)
			server.Do(t, fixture.ResetRequest(fixture.MailedReset(t, server, inbox, squatter.Email, 1),
				harness.NewSecret())).Want(t, http.StatusOK)
			expect.Invalid(t, server.Do(t, fixture.VerifyRequest(token)))
		})

		t.Run("a new password ends the other sessions and the reset links", func(t *testing.T) {
			person, password := server.NewPerson(t), harness.NewSecret()
			other, third := server.SignIn(t, person.Account), server.Grant(t, app.Password(person.Account))
			reset := fixture.MailedReset(t, server, inbox, person.Email, 1)
			const change = "PUT /api/auth/password"
			expect.Unauthorized(
				t, person.Call(t, change, object{"current_password": "not the password", "new_password": password}))
			expect.Invalid(
				t, person.Call(t, change, object{"current_password": person.Password, "new_password": "short"}))
			person.Must(t, change, object{"current_password": person.Password, "new_password": password})
			server.Rotate(t, person.RefreshToken)
			expect.Unauthorized(t, server.Me(t, other.AccessToken))
			expect.InvalidGrant(t, server.Do(t, app.Refresh(third.RefreshToken)))
			expect.Invalid(t, server.Do(t, fixture.ResetRequest(reset, harness.NewSecret())))
			expect.Unauthorized(t, server.Login(t, person.Email, person.Password))
			server.Login(t, person.Email, password).Want(t, http.StatusOK)
		})

		t.Run("lists and ends only the user's own sessions", func(t *testing.T) {
			const path = "/api/auth/sessions"
			person := server.NewPerson(t)
			second, third := server.SignIn(t, person.Account), server.SignIn(t, person.Account)
			sid := func(tokens harness.Tokens) string { return harness.ParseJWT(t, tokens.AccessToken).SessionID }
			expect.Equal(t, "sessions", len(fixture.ListedSessions(t, person, path)), 3)
			for _, id := range []string{sid(admin.Tokens), "%00"} {
				person.Call(t, "DELETE "+path+"/"+id, nil).WantError(t, http.StatusNotFound, "NOT_FOUND")
			}
			person.Must(t, "DELETE "+path+"/"+sid(second), nil)
			expect.Unauthorized(t, server.Me(t, second.AccessToken))
			server.Me(t, third.AccessToken).Want(t, http.StatusOK)
			person.Must(t, "DELETE "+path, nil)
			expect.Unauthorized(t, server.Refresh(t, third.RefreshToken))
			expect.Equal(t, "left", fixture.ListedSessions(t, person, path), []fixture.ListedSession{
				{ID: sid(person.Tokens), Current: true},
			})
			admin.Must(t, "GET /api/auth/me", nil)
		})
	})
}
