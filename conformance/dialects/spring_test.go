package dialects_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestSpringDialect(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		s := fixture.Stage{Dialect: harness.Spring.AtRoot(), Site: site, Server: site.Start(t)}
		server := s.Server
		owner := harness.Account{Name: "Ada van Dam", Email: "ada@example.com", Password: "plain words"}
		guest := harness.Account{Name: "Bo Lind", Email: "bo@example.com", Password: "other words"}
		dto := func(a harness.Account, role string, enabled bool) string {
			first, last, _ := strings.Cut(a.Name, " ")
			return fmt.Sprintf(`{"id": "<uuid>", "email": %q, "firstName": %q, "lastName": %q, "role": %q, "enabled": %t,
				"createdAt": "<time>", "updatedAt": "<time>"}`, a.Email, first, last, role, enabled)
		}
		const opened = `{"token": "<jwt>", "tokenType": "Bearer", "user": %s}`
		first := server.Do(t, s.Register(owner)).WantJSON(t, http.StatusCreated, opened, dto(owner, "ADMIN", true))
		second := server.Do(t, s.Register(guest)).WantJSON(t, http.StatusCreated, opened, dto(guest, "GUEST", true))
		ownerToken, guestToken := s.Token(t, first), s.Token(t, second)
		ownerPath, guestPath := "/users/"+first.Text(t, "user", "id"), "/users/"+second.Text(t, "user", "id")
		patch := func(token, path string, body object) harness.Request {
			return harness.Request{Method: http.MethodPatch, Path: path, Bearer: token, JSON: body}
		}

		t.Run("login, and the joined name", func(t *testing.T) {
			server.Do(t, s.Login(guest)).WantJSON(t, http.StatusOK, opened, dto(guest, "GUEST", true))
			expect.Equal(t, "name", server.SignIn(t, owner).User.Name, "Ada van Dam")
		})
		t.Run("the two error forms", func(t *testing.T) {
			server.Do(t, s.Register(guest)).WantJSON(t, http.StatusBadRequest,
				`{"timestamp": "<time>", "status": 400, "error": "Bad Request", "message": "Email already registered"}`)
			const failed = `{"timestamp": "<time>", "status": 400, "error": "Validation Failed", "errors": {%s}}`
			server.Do(t, s.Register(harness.Account{Name: guest.Name, Email: "bo", Password: "short"})).
				WantJSON(t, http.StatusBadRequest, failed,
					`"email": "Invalid email format", "password": "Password must be at least 8 characters"`)
			server.Do(t, s.Register(harness.Account{Name: "  ", Email: "cy@example.com", Password: guest.Password})).
				WantJSON(t, http.StatusBadRequest, failed, `"firstName": "<text>", "lastName": "<text>"`)
			server.Do(t, s.Login(harness.Account{Email: "bo"})).
				WantJSON(t, http.StatusBadRequest, failed, `"email": "<text>", "password": "<text>"`)
			expect.Equal(t, "message", s.RefusesLogin(t, harness.Account{Email: guest.Email, Password: "x"}),
				"Invalid email or password")
		})
		t.Run("reading users", func(t *testing.T) {
			server.Do(t, s.WhoAmIRequest(ownerToken)).
				WantJSON(t, http.StatusOK, `[%s, %s]`, dto(owner, "ADMIN", true), dto(guest, "GUEST", true))
			server.Do(t, harness.Request{Path: guestPath, Bearer: ownerToken}).
				WantJSON(t, http.StatusOK, "%s", dto(guest, "GUEST", true))
			server.Do(t, harness.Request{Path: "/users?limit=1", Bearer: ownerToken}).
				WantHeader(t, "Link", `<?cursor=1&limit=1>; rel="next"`)
			s.Refuses(t, harness.Request{Path: "/users/00000000-0000-4000-8000-000000000000", Bearer: ownerToken},
				http.StatusNotFound, "")
			s.Refuses(t, s.WhoAmIRequest(guestToken), http.StatusForbidden, "")
			s.Refuses(t, harness.Request{Path: ownerPath, Bearer: guestToken}, http.StatusForbidden, "")
		})
		t.Run("a role changes at once, but not the last admin's", func(t *testing.T) {
			s.Refuses(t, patch(guestToken, guestPath, object{"role": "ADMIN"}), http.StatusForbidden, "")
			s.Refuses(t, patch(ownerToken, guestPath, object{"role": "ROOT"}), http.StatusBadRequest, "")
			server.Do(t, patch(ownerToken, guestPath, object{"role": "ADMIN"})).
				WantJSON(t, http.StatusOK, "%s", dto(guest, "ADMIN", true))
			s.AcceptsToken(t, guestToken)
			server.Do(t, patch(ownerToken, guestPath, object{"role": "GUEST"})).
				WantJSON(t, http.StatusOK, "%s", dto(guest, "GUEST", true))
			s.Refuses(t, s.WhoAmIRequest(guestToken), http.StatusForbidden, "")
			s.Refuses(t, patch(ownerToken, ownerPath, object{"role": "GUEST"}), http.StatusConflict, "")
		})
		t.Run("each field needs its own permission", func(t *testing.T) {
			helper, target := s.SignUp(t, server), "/users/"+server.SignIn(t, server.SignUp(t)).User.UUID
			token := s.SignIn(t, server, helper)
			site.Run(t, "role", "grant", helper.Email, "moderator")
			site.Run(t, "role", "set", "moderator", "user:manage")
			s.Refuses(t, patch(token, target, object{"role": "GUEST"}), http.StatusForbidden, "")
			server.Do(t, patch(token, target, object{"enabled": false})).Want(t, http.StatusOK)
			site.Run(t, "role", "set", "moderator", "role:manage")
			s.Refuses(t, patch(token, target, object{"enabled": true}), http.StatusForbidden, "")
			s.Refuses(t, patch(token, target, object{"role": "ADMIN"}), http.StatusForbidden, "")
		})
		t.Run("disabling and enabling", func(t *testing.T) {
			server.Do(t, patch(ownerToken, guestPath, object{"enabled": false})).
				WantJSON(t, http.StatusOK, "%s", dto(guest, "GUEST", false))
			expect.Equal(t, "message", s.RefusesLogin(t, guest), "Account is disabled")
			server.Do(t, patch(ownerToken, guestPath, object{"enabled": true})).Want(t, http.StatusOK)
			s.SignIn(t, server, guest)
			s.RefusesToken(t, guestToken)
		})
	})
}
