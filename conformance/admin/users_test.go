package admin_test

import (
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

type adminPage struct {
	Users  []fixture.ManagedUser `json:"users"`
	Events []auditEvent          `json:"events"`
	Next   *string               `json:"next_cursor"`
}

func readPage(t harness.T, by harness.Person, path string) adminPage {
	t.Helper()
	return harness.Data[adminPage](t, by.Call(t, "GET "+path, nil), http.StatusOK)
}

func (p adminPage) emails() (emails []string) {
	for _, user := range p.Users {
		emails = append(emails, user.Email)
	}
	return emails
}

func TestAdminManagesUsers(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		server := site.Start(t)
		admin := server.NewPerson(t)
		create := func(t *testing.T, fields object) fixture.ManagedUser {
			fields["password"] = admin.Password
			return harness.Data[fixture.ManagedUser](t, admin.Call(t, "POST /api/admin/users", fields),
				http.StatusCreated)
		}

		t.Run("creates a user and finds them by every name", func(t *testing.T) {
			username := strings.Repeat("ab", 16) // also a UUID without its hyphens
			user := create(t, object{
				"email": "Made@Example.com", "username": username, "roles": []string{"viewer"}, "email_verified": true,
			})
			for _, name := range []string{strconv.FormatInt(user.ID, 10), user.UUID, "MADE@example.com", username} {
				response := admin.Call(t, "GET /api/admin/users/"+name, nil)
				expect.Equal(t, name, harness.Data[fixture.ManagedUser](t, response, http.StatusOK), user)
				expect.Omits(t, string(response.Body), "$2a$")
			}
			signedIn := server.SignIn(t, harness.Account{Email: user.Email, Password: admin.Password}).User
			expect.SameSet(t, "roles", signedIn.Roles, "viewer")
			expect.Equal(t, "verified", signedIn.EmailVerified, true)
			for _, name := range []string{"99999", "-1", "99999999999999999999", "%00", "%ff", "a'b"} {
				admin.Call(t, "GET /api/admin/users/"+name, nil).WantError(t, http.StatusNotFound, "NOT_FOUND")
			}
		})

		t.Run("searches literally and without regard to case", func(t *testing.T) {
			create(t, object{"email": "one@find.example", "name": "Zoë 100% O'Hara?"})
			create(t, object{"email": "two@find.example", "username": "under_score", "roles": []string{"guest"}})
			for search, want := range map[string][]string{
				"FIND.example": {"one@find.example", "two@find.example"}, "ZOË": {"one@find.example"},
				"%":       {"one@find.example"},
				"o'hara?": {"one@find.example"}, "_": {"two@find.example"}, `\`: nil,
			} {
				expect.Equal(t, search, readPage(t, admin, "/api/admin/users?search="+url.QueryEscape(search)).
					emails(), want)
			}
			expect.Equal(t, "by role", readPage(t, admin, "/api/admin/users?search=find&role=guest").emails(),
				[]string{"two@find.example"})
			for _, query := range []string{
				"limit=1001", "limit=-1", "cursor=x", "search=%00", "search=%ff", "role=A'",
				"search=" + strings.Repeat("a", 255),
			} {
				expect.Invalid(t, admin.Call(t, "GET /api/admin/users?"+query, nil))
			}
		})

		t.Run("pages past users who go meanwhile", func(t *testing.T) {
			var want, got []string
			for i := range 6 {
				want = append(want, create(t, object{"email": fmt.Sprintf("p%d@paged.example", i)}).Email)
			}
			pages := 0
			for cursor := new("0"); cursor != nil; pages++ {
				page := readPage(t, admin, "/api/admin/users?search=paged&limit=2&cursor="+*cursor)
				got, cursor = append(got, page.emails()...), page.Next
				admin.Must(t, "DELETE /api/admin/users/"+got[len(got)-1], nil)
			}
			expect.Equal(t, "users", got, want)
			expect.Equal(t, "pages", pages, 3)
		})

		t.Run("a new email is unverified and a new password ends the sessions", func(t *testing.T) {
			person := server.NewPerson(t)
			admin.Must(t, "PATCH "+person.AdminPath(), object{"email_verified": true})
			person.Account = harness.NewAccount()
			admin.Must(t, "PATCH "+person.AdminPath(), object{"email": person.Email, "password": person.Password})
			expect.Unauthorized(t, server.Me(t, person.AccessToken))
			expect.Equal(t, "verified", server.SignIn(t, person.Account).User.EmailVerified, false)
			admin.Call(t, "PATCH "+person.AdminPath(), object{"email": admin.Email}).
				WantError(t, http.StatusConflict, "CONFLICT")
			expect.Invalid(t, admin.Call(t, "PATCH "+person.AdminPath(), object{"password": ""}))
		})

		t.Run("lists and ends sessions", func(t *testing.T) {
			person := server.NewPerson(t)
			other, path := server.SignIn(t, person.Account), person.AdminPath()+"/sessions"
			expect.Equal(t, "sessions", len(fixture.ListedSessions(t, admin, path)), 2)
			admin.Call(t, "DELETE "+path+"/"+harness.ParseJWT(t, admin.AccessToken).SessionID, nil).
				Want(t, http.StatusNotFound)
			admin.Must(t, "DELETE "+path+"/"+harness.ParseJWT(t, other.AccessToken).SessionID, nil)
			expect.Unauthorized(t, server.Me(t, other.AccessToken))
			person.Must(t, "GET /api/auth/me", nil)
			admin.Must(t, "DELETE "+path, nil)
			expect.Unauthorized(t, server.Refresh(t, person.RefreshToken))
		})

		t.Run("the commands reach a running server", func(t *testing.T) {
			person := server.NewPerson(t)
			site.Run(t, "role", "set", "editor", "post:write")
			site.Run(t, "role", "grant", person.Username, "editor")
			expect.Mentions(t, site.Run(t, "role", "list").Stdout, "post:write")
			expect.SameSet(t, "permissions", server.SignIn(t, person.Account).User.Permissions, "post:write")
			listed := harness.Printed[[]fixture.ManagedUser](t,
				site.Run(t, "user", "list", "--role", "editor", "--json"))
			expect.Equal(t, "editors", adminPage{Users: listed}.emails(), []string{person.Email})
			site.Exec(t, harness.Command{Args: []string{"role", "revoke", person.Email, "editr"}}).
				WantFailure(t, "editr")
			site.Run(t, "role", "delete", "editor")
			site.Run(t, "user", "disable", person.ID())
			expect.Unauthorized(t, server.Login(t, person.Email, person.Password))
			site.Run(t, "user", "enable", person.User.UUID)
			person.Password = harness.NewSecret()
			site.Exec(t, harness.Command{
				Args: []string{"user", "set-password", person.Email}, Stdin: person.Password + "\n",
			}).WantSuccess(t)
			expect.SameSet(t, "roles", server.SignIn(t, person.Account).User.Roles, "user")
		})

		t.Run("built-in roles stay", func(t *testing.T) {
			expect.Invalid(t, admin.Call(t, "PUT /api/admin/roles/admin", fixture.PermissionsBody()))
			expect.Invalid(t, admin.Call(t, "PUT /api/admin/roles/fine", fixture.PermissionsBody("no-action")))
			admin.Call(t, "DELETE /api/admin/roles/guest", nil).Want(t, http.StatusConflict)
			for _, name := range []string{"unknown", "%00", "%ff"} {
				admin.Call(t, "DELETE /api/admin/roles/"+name, nil).Want(t, http.StatusNotFound)
			}
		})
	})
}
