package admin_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

func lacksPermission(t harness.T, response *harness.Response) harness.APIError {
	t.Helper()
	return response.WantError(t, http.StatusForbidden, "FORBIDDEN")
}

func TestEveryAdminRouteIsGuarded(t *testing.T) {
	site := harness.SQLite(t)
	app := site.CreateClient(t, "app", fixture.AllGrants+"--scope roles")
	server := site.Start(t, harness.Env{"LATCHKEY_EMAIL_VERIFICATION": "off"})
	admin, ordinary, demoted := server.NewPerson(t), server.NewPerson(t), server.NewPerson(t)
	operator := fixture.NewUserWith(t, server, admin, "user:read", "audit:read")
	site.Run(t, "role", "grant", demoted.Email, "admin")
	demoted.Tokens = server.SignIn(t, demoted.Account)
	demoted.Must(t, "GET /api/admin/users", nil)
	site.Run(t, "role", "revoke", demoted.Email, "admin")
	strangers := []string{
		"", server.Grant(t, app.Password(admin.Account, "scope", "roles")).AccessToken,
		server.Grant(t, app.Credentials()).AccessToken,
		admin.RefreshToken, dialectToken(t, server, "/compat/rbac/api/auth/login", admin.Account),
	}
	routes := server.Operations(t, "/api/admin")
	if len(routes) < 19 {
		t.Fatalf("only %d admin routes are documented", len(routes))
	}
	before := site.State(t)
	for _, route := range routes {
		t.Run(route.Method+" "+route.Path, func(t *testing.T) {
			as := func(token string) *harness.Response { return server.Do(t, route.Request(token, ordinary.ID())) }
			for _, token := range strangers {
				expect.Unauthorized(t, as(token))
			}
			lacksPermission(t, as(ordinary.AccessToken))
			lacksPermission(t, as(demoted.AccessToken))
			if route.Method != http.MethodGet {
				lacksPermission(t, as(operator.AccessToken))
			}
		})
	}
	expect.Equal(t, "the database is as it was", site.State(t) == before, true)
	for _, route := range routes {
		response := server.Do(t, route.Request(admin.AccessToken, "999"))
		if response.Status == http.StatusUnauthorized || response.Status == http.StatusForbidden ||
			response.Status >= http.StatusInternalServerError {
			t.Errorf("to the admin, %s", response)
		}
	}
}

func dialectToken(t harness.T, server *harness.Server, loginPath string, account harness.Account) string {
	t.Helper()
	response := server.Do(t, harness.Request{Path: loginPath, JSON: account}).Want(t, http.StatusOK)
	found := fixture.AccessTokenInBody.FindSubmatch(response.Body)
	if found == nil {
		t.Fatalf("%s; want a token", response)
	}
	return string(found[1])
}

func TestDisablingEndsTokensOnEveryRoute(t *testing.T) {
	site := harness.SQLite(t)
	app := site.CreateClient(t, "app", fixture.UserGrants)
	server := site.Start(t)
	admin, person := server.NewPerson(t), server.NewPerson(t)
	admin.Must(t, "PUT "+person.AdminPath()+"/roles", fixture.RolesBody("admin"))
	tokens := []string{person.AccessToken, server.Grant(t, app.Password(person.Account)).AccessToken}
	for _, route := range server.Operations(t, "/compat/") {
		if strings.HasSuffix(route.Path, "/login") {
			tokens = append(tokens, dialectToken(t, server, route.Path, person.Account))
		}
	}
	routes := slices.DeleteFunc(server.Operations(t, "/"),
		func(route harness.Operation) bool { return !route.TakesBearer })
	if len(tokens) < 6 || len(routes) < 30 {
		t.Fatalf("found only %d tokens and %d routes", len(tokens), len(routes))
	}
	// Enabling the user again does not bring the tokens back.
	for _, disabled := range []bool{true, false} {
		admin.Must(t, "PATCH "+person.AdminPath(), object{"disabled": disabled})
		for _, route := range routes {
			for _, token := range tokens {
				server.Do(t, route.Request(token, person.ID())).Want(t, http.StatusUnauthorized)
			}
		}
		expect.Unauthorized(t, server.Refresh(t, person.RefreshToken))
	}
	server.SignIn(t, person.Account)
}

func TestNobodyGainsAPermissionTheyLack(t *testing.T) {
	server := harness.SQLite(t).Start(t)
	admin, ordinary := server.NewPerson(t), server.NewPerson(t)
	manager, auditor := fixture.NewUserWith(t, server, admin, "user:manage", "role:manage"),
		fixture.NewUserWith(t, server, admin, "audit:read")
	helpdesk, granter := fixture.NewUserWith(t, server, admin, "user:manage"),
		fixture.NewUserWith(t, server, admin, "role:manage")
	newUser := func(role string) object {
		return object{"email": "new@example.com", "password": ordinary.Password, "roles": []string{role}}
	}
	for _, attempt := range []struct {
		by    harness.Person
		route string
		body  any
	}{
		{manager, "PUT " + manager.AdminPath() + "/roles", fixture.RolesBody("admin")},
		{manager, "PUT " + ordinary.AdminPath() + "/roles", fixture.RolesBody("operator")},
		{manager, "PATCH " + ordinary.AdminPath(), fixture.RolesBody(auditor.Username)},
		{manager, "POST /api/admin/users", newUser("admin")},
		{
			manager, "PUT /api/admin/roles/" + manager.Username,
			fixture.PermissionsBody("user:manage", "role:manage", "key:manage"),
		},
		{manager, "PUT /api/admin/roles/user", fixture.PermissionsBody("client:manage")},
		{manager, "PUT /api/admin/roles/fresh", fixture.PermissionsBody("audit:read")},
		{manager, "PUT /api/admin/roles/" + auditor.Username, fixture.PermissionsBody()},
		{manager, "DELETE /api/admin/roles/" + auditor.Username, nil},
		{manager, "PUT " + auditor.AdminPath() + "/roles", fixture.RolesBody()},
		{manager, "PATCH " + auditor.AdminPath(), object{"password": "a password I know"}},
		{manager, "PATCH " + auditor.AdminPath(), object{"email": "mine@example.com"}},
		{manager, "PATCH " + admin.AdminPath(), object{"disabled": true}},
		{manager, "DELETE " + admin.AdminPath() + "/sessions", nil},
		{manager, "DELETE " + auditor.AdminPath(), nil},
		{helpdesk, "PATCH " + ordinary.AdminPath(), fixture.RolesBody("guest")},
		{helpdesk, "POST /api/admin/users", newUser("guest")},
		{granter, "PATCH " + ordinary.AdminPath(), object{"name": "Changed"}},
	} {
		lacksPermission(t, attempt.by.Call(t, attempt.route, attempt.body))
	}
	auditor.Must(t, "GET /api/admin/audit", nil)
	server.SignIn(t, auditor.Account)
	manager.Must(t, "PUT /api/admin/roles/editor", fixture.PermissionsBody("post:write", "user:manage"))
	manager.Must(t, "PUT "+ordinary.AdminPath()+"/roles", fixture.RolesBody("editor"))
	helpdesk.Must(t, "PATCH "+ordinary.AdminPath(), object{"name": "Changed"})
}

// A caller can delay the request body, so permissions that were checked before the body arrived may be out of date.
func TestDemotionStopsARequestThatHasBegun(t *testing.T) {
	server := harness.SQLite(t).Start(t)
	admin, rival := server.NewPerson(t), server.NewPerson(t)
	for route, body := range map[string]string{
		"PUT " + rival.AdminPath() + "/roles": `{"roles":["admin"]}`,
		"POST /api/admin/clients":             `{"client_id":"late","grants":["password"]}`,
	} {
		admin.Must(t, "PUT "+rival.AdminPath()+"/roles", fixture.RolesBody("admin"))
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", strings.TrimPrefix(server.URL, "http://"))
		must.Succeed(t, err)
		t.Cleanup(func() { _ = conn.Close() })
		responses := bufio.NewReader(conn)
		send := func(text string) int {
			_, err := io.WriteString(conn, text)
			must.Succeed(t, err)
			response, err := http.ReadResponse(responses, nil)
			must.Succeed(t, err)
			must.Succeed(t, response.Body.Close())
			return response.StatusCode
		}
		expect.Equal(t, "first answer",
			send(fmt.Sprintf("%s HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer %s\r\n"+
				"Expect: 100-continue\r\nContent-Length: %d\r\n\r\n", route, rival.AccessToken, len(body))),
			http.StatusContinue)
		admin.Must(t, "PUT "+rival.AdminPath()+"/roles", fixture.RolesBody("user"))
		expect.Equal(t, route, send(body), http.StatusForbidden)
	}
}

func TestAnAdminAlwaysRemains(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		servers := site.StartTogether(t, 2)
		last := servers[0].NewPerson(t)
		removals := []func(by, whom harness.Person) harness.Request{
			func(by, whom harness.Person) harness.Request {
				return by.Request("PUT "+whom.AdminPath()+"/roles", fixture.RolesBody("user"))
			},
			func(by, whom harness.Person) harness.Request {
				return by.Request("PATCH "+whom.AdminPath(), object{"disabled": true})
			},
			func(by, whom harness.Person) harness.Request { return by.Request("DELETE "+whom.AdminPath(), nil) },
		}
		for _, remove := range removals {
			expect.Mentions(t, servers[0].Do(t, remove(last, last)).WantError(t, http.StatusConflict, "CONFLICT").
				Message, "last")
		}
		for _, command := range [][]string{
			{"user", "disable", last.Email}, {"user", "delete", last.Email}, {"role", "revoke", last.Email, "admin"},
		} {
			site.Exec(t, harness.Command{Args: command}).WantFailure(t, "last enabled admin")
		}
		promote := func() harness.Person {
			person := servers[0].NewPerson(t)
			last.Must(t, "PUT "+person.AdminPath()+"/roles", fixture.RolesBody("admin"))
			return person
		}

		// When two admins demote each other, the second has lost the permission and is refused, even though a third
		// admin remains.
		for range 5 {
			pair := []harness.Person{promote(), promote()}
			responses := harness.Together(t, servers, 2, func(i int) harness.Request {
				return removals[0](pair[i], pair[1-i])
			})
			expect.Statuses(t, responses, map[int]int{http.StatusOK: 1, http.StatusForbidden: 1})
			for _, person := range pair {
				last.Must(t, "DELETE "+person.AdminPath(), nil)
			}
		}
		for range 3 {
			admins := []harness.Person{last, promote(), promote(), promote(), promote(), promote()}
			responses := harness.Together(t, servers, len(admins), func(i int) harness.Request {
				return removals[i%3](admins[i], admins[i])
			})
			refused := expect.Statuses(t, responses,
				map[int]int{http.StatusOK: 5, http.StatusConflict: 1})[http.StatusConflict][0]
			last = admins[slices.Index(responses, refused)]
			last.Must(t, "GET /api/admin/users", nil)
		}
	})
}
