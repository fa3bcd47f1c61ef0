package conformance_test

import (
	"net/http"
	"testing"

	"github.com/google/uuid"

	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

var serverPermissions = []string{"user:read", "user:manage", "role:manage", "client:manage", "key:manage", "audit:read"}

// me signs in and returns the account as /me shows it.
func me(t *testing.T, server *harness.Server, account harness.Account) harness.User {
	t.Helper()
	return harness.Data[harness.User](t, server.Me(t, server.SignIn(t, account).AccessToken), http.StatusOK)
}

func TestMe(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		server := site.Start(t)
		admin := server.SignUp(t)

		t.Run("the first user is admin", func(t *testing.T) {
			answer := server.Me(t, server.SignIn(t, admin).AccessToken)
			user := harness.Data[harness.User](t, answer, http.StatusOK)
			sameSet(t, "envelope", members(t, answer.Body), "success", "data")
			sameSet(t, "data", dataMembers(t, answer), "id", "name", "username", "email", "role", "permissions",
				"uuid", "roles", "phone", "avatar", "email_verified", "created_at", "updated_at")
			equal(t, "id", user.ID, 1)
			equal(t, "name", user.Name, admin.Name)
			equal(t, "username", user.Username, &admin.Username)
			equal(t, "email", user.Email, admin.Email)
			equal(t, "role", user.Role, new("admin"))
			sameSet(t, "roles", user.Roles, "admin")
			sameSet(t, "permissions", user.Permissions, serverPermissions...)
			must.Succeed(t, uuid.Validate(user.UUID))
		})

		t.Run("a later user has a null role and an empty list of permissions", func(t *testing.T) {
			user := me(t, server, server.SignUp(t))
			equal(t, "role", user.Role, nil)
			equal(t, "roles", user.Roles, []string{"user"})
			equal(t, "permissions", user.Permissions, []string{})
		})

		t.Run("an operator without a username", func(t *testing.T) {
			account := harness.NewAccount()
			site.Exec(t, harness.Command{
				Args: []string{"user", "create", "--email", account.Email, "--role", "operator"}, Stdin: account.Password + "\n",
			}).WantSuccess(t)
			user := me(t, server, account)
			equal(t, "username", user.Username, nil)
			equal(t, "role", user.Role, new("operator"))
			sameSet(t, "permissions", user.Permissions, "user:read", "audit:read")
		})

		t.Run("needs a bearer token", func(t *testing.T) {
			token := server.SignIn(t, admin).AccessToken
			for _, header := range []string{"", "Bearer", "Basic " + token, token} {
				answer := server.Do(t, harness.Request{Path: "/api/auth/me", Header: headers{"Authorization": header}})
				unauthorized(t, answer)
				mentions(t, answer.Header.Get("WWW-Authenticate"), "Bearer")
			}
			unauthorized(t, server.Get(t, "/api/auth/me?access_token="+token))
		})

		t.Run("a deleted user is not found, and their id is not reused", func(t *testing.T) {
			account := server.SignUp(t)
			tokens := server.SignIn(t, account)
			site.Run(t, "user", "delete", account.Email)
			if again := harness.Data[harness.User](t, server.Register(t, account), http.StatusCreated); again.ID <= tokens.User.ID {
				t.Errorf("id %d was given after %d", again.ID, tokens.User.ID)
			}
			server.Me(t, tokens.AccessToken).WantError(t, http.StatusNotFound, "NOT_FOUND")
			unauthorized(t, server.Refresh(t, tokens.RefreshToken))
		})
	})
}
