package accounts_test

import (
	"net/http"
	"testing"

	"github.com/google/uuid"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

func TestMe(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		server := site.Start(t)
		admin := server.SignUp(t)

		t.Run("the first user is admin", func(t *testing.T) {
			response := server.Me(t, server.SignIn(t, admin).AccessToken)
			user := harness.Data[harness.User](t, response, http.StatusOK)
			expect.SameSet(t, "envelope", expect.Members(t, response.Body), "success", "data")
			expect.SameSet(t, "data", expect.DataMembers(t, response), "id", "name", "username", "email", "role",
				"permissions",
				"uuid", "roles", "phone", "avatar", "email_verified", "created_at", "updated_at")
			expect.Equal(t, "id", user.ID, 1)
			expect.Equal(t, "name", user.Name, admin.Name)
			expect.Equal(t, "username", user.Username, &admin.Username)
			expect.Equal(t, "email", user.Email, admin.Email)
			expect.Equal(t, "role", user.Role, new("admin"))
			expect.SameSet(t, "roles", user.Roles, "admin")
			expect.SameSet(t, "permissions", user.Permissions, fixture.ServerPermissions...)
			must.Succeed(t, uuid.Validate(user.UUID))
		})

		t.Run("a later user has a null role and an empty list of permissions", func(t *testing.T) {
			user := fixture.Me(t, server, server.SignUp(t))
			expect.Equal(t, "role", user.Role, nil)
			expect.Equal(t, "roles", user.Roles, []string{"user"})
			expect.Equal(t, "permissions", user.Permissions, []string{})
		})

		t.Run("an operator without a username", func(t *testing.T) {
			account := harness.NewAccount()
			site.Exec(t, harness.Command{
				Args:  []string{"user", "create", "--email", account.Email, "--role", "operator"},
				Stdin: account.Password + "\n",
			}).WantSuccess(t)
			user := fixture.Me(t, server, account)
			expect.Equal(t, "username", user.Username, nil)
			expect.Equal(t, "role", user.Role, new("operator"))
			expect.SameSet(t, "permissions", user.Permissions, "user:read", "audit:read")
		})

		t.Run("needs a bearer token", func(t *testing.T) {
			token := server.SignIn(t, admin).AccessToken
			for _, header := range []string{"", "Bearer", "Basic " + token, token} {
				response := server.Do(t,
					harness.Request{Path: "/api/auth/me", Header: headers{"Authorization": header}})
				expect.Unauthorized(t, response)
				expect.Mentions(t, response.Header.Get("WWW-Authenticate"), "Bearer")
			}
			expect.Unauthorized(t, server.Get(t, "/api/auth/me?access_token="+token))
		})

		t.Run("a deleted user is not found, and their id is not reused", func(t *testing.T) {
			account := server.SignUp(t)
			tokens := server.SignIn(t, account)
			site.Run(t, "user", "delete", account.Email)
			if again := harness.Data[harness.User](t, server.Register(t, account),
				http.StatusCreated); again.ID <= tokens.User.ID {
				t.Errorf("id %d was given after %d", again.ID, tokens.User.ID)
			}
			server.Me(t, tokens.AccessToken).WantError(t, http.StatusNotFound, "NOT_FOUND")
			expect.Unauthorized(t, server.Refresh(t, tokens.RefreshToken))
		})
	})
}
