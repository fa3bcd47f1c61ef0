package pages_test

import (
	"html"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/conformance/standin"
	"github.com/latchkey/latchkey/handlers/pages/console"
	"github.com/latchkey/latchkey/handlers/pages/page"
)

// allPermissions marks a path that needs every permission, as an admin has.
const allPermissions = "*"

// consolePermissions lists permissions for each path under /admin. A user needs any one of them.
var consolePermissions = map[string]string{
	"":       strings.Join(fixture.ServerPermissions, " ") + " org:manage user:impersonate",
	"/users": "user:read", "/users/{id}": "user:read", "/users/{id}/roles": "role:manage",
	"/new-user": "user:manage", "/users/{id}/edit": "user:manage", "/users/{id}/password": "user:manage",
	"/users/{id}/disable": "user:manage", "/users/{id}/enable": "user:manage", "/users/{id}/delete": "user:manage",
	"/users/{id}/reset-factors": "user:manage", "/users/{id}/end-sessions": "user:manage",
	"/users/{id}/sessions/{sid}/end": "user:manage",
	"/roles":                         "role:manage user:read", "/new-role": "role:manage",
	"/roles/{name}/edit":   "role:manage",
	"/roles/{name}/delete": "role:manage",
	"/clients":             "client:manage", "/clients/{id}": "client:manage", "/new-client": "client:manage",
	"/clients/{id}/edit": "client:manage", "/clients/{id}/preview": "client:manage",
	"/clients/{id}/rotate-secret": "client:manage", "/clients/{id}/delete": "client:manage",
	"/clients/{id}/refusals/{refusal}/allow": "client:manage", "/users/{id}/attributes": "user:manage",
	"/scopes": "client:manage", "/new-scope": "client:manage",
	"/scopes/{name}/edit": "client:manage", "/scopes/{name}/delete": "client:manage",
	"/keys": "key:manage", "/keys/rotate": "key:manage", "/keys/{kid}/revoke": "key:manage",
	"/saml/{role}/rotate": "key:manage",
	"/audit":              "audit:read",

	"/invitations": "user:read", "/new-invitation": "user:manage", "/invitations/{id}/withdraw": "user:manage",
	"/users/{id}/identities/{identity}/unlink": "user:manage", "/users/{id}/remove-password": "user:manage",
	"/users/{id}/link": allPermissions,

	"/registrations": "client:manage", "/registrations/{handle}/block": "client:manage",
	"/registrations/{handle}/unblock": "client:manage", "/registrations/{handle}/delete": "client:manage",
	"/new-initial-token": "client:manage", "/revoke-initial-tokens": "client:manage",

	"/orgs": "org:manage", "/orgs/{org}": "org:manage", "/new-org": "org:manage", "/orgs/{org}/edit": "org:manage",
	"/orgs/{org}/delete": "org:manage", "/orgs/{org}/setup-link": "org:manage", "/users/{id}/orgs": "org:manage",
	"/orgs/{org}/revoke-setup-link": "org:manage", "/orgs/{org}/add-member": "org:manage",
	"/orgs/{org}/members/{id}/roles": "org:manage", "/orgs/{org}/members/{id}/remove": "org:manage",
	"/orgs/{org}/invitations": "org:manage", "/orgs/{org}/invite": "org:manage",
	"/orgs/{org}/invitations/{invitation}/withdraw": "org:manage", "/org-roles": "org:manage",
	"/new-org-role": "org:manage", "/org-roles/{name}/edit": "org:manage", "/org-roles/{name}/delete": "org:manage",

	"/upstreams": allPermissions, "/upstreams/{id}": allPermissions, "/upstreams/{id}/test": allPermissions,
	"/new-upstream/{type}": allPermissions, "/upstreams/{id}/edit": allPermissions,
	"/upstreams/{id}/delete": allPermissions,

	"/scim": "org:manage", "/scim/{id}": "org:manage", "/new-scim": "org:manage", "/scim/{id}/edit": "org:manage",
	"/scim/{id}/rotate-secret": "org:manage", "/scim/{id}/delete": "org:manage",

	"/webhooks": allPermissions, "/webhooks/{id}": allPermissions, "/new-webhook": allPermissions,
	"/webhooks/{id}/edit": allPermissions, "/webhooks/{id}/enable": allPermissions,
	"/webhooks/{id}/test": allPermissions, "/webhooks/{id}/rotate-secret": allPermissions,
	"/webhooks/{id}/retry":                       allPermissions,
	"/webhooks/{id}/deliveries/{delivery}/retry": allPermissions, "/webhooks/{id}/delete": allPermissions,

	"/hooks": allPermissions, "/hooks/{id}": allPermissions, "/new-hook": allPermissions,
	"/hooks/{id}/edit": allPermissions, "/hooks/{id}/test": allPermissions,
	"/hooks/{id}/rotate-secret": allPermissions, "/hooks/{id}/delete": allPermissions,

	"/users/{id}/impersonate": "user:impersonate",
}

// consoleUser sends requests with a browser's cookies, and follows no redirect.
type consoleUser struct {
	server  *harness.Server
	cookies map[string]string
}

func openConsole(t harness.T, server *harness.Server, account *harness.Account) consoleUser {
	t.Helper()
	u := consoleUser{server, map[string]string{}}
	u.get(t, "/login")
	if account != nil {
		u.post(t, "/login", "identifier", account.Email, "password", account.Password).Want(t, http.StatusSeeOther)
	}
	return u
}

func (u consoleUser) do(t harness.T, request harness.Request) *harness.Response {
	t.Helper()
	var pairs []string
	for name, value := range u.cookies {
		pairs = append(pairs, name+"="+value)
	}
	response := u.server.Do(t, request.With("Cookie", strings.Join(pairs, "; ")))
	for _, cookie := range (&http.Response{Header: response.Header}).Cookies() {
		u.cookies[cookie.Name] = cookie.Value
	}
	return response
}

func (u consoleUser) get(t harness.T, path string) *harness.Response {
	t.Helper()
	return u.do(t, harness.Request{Path: path})
}

func (u consoleUser) read(t harness.T, path string) string {
	t.Helper()
	return string(u.get(t, path).Want(t, http.StatusOK).Body)
}

func (u consoleUser) form(path string, pairs ...string) harness.Request {
	return harness.Request{Path: path, Form: harness.Form(append(pairs, "csrf", u.cookies["latchkey-csrf"])...)}
}

func (u consoleUser) post(t harness.T, path string, pairs ...string) *harness.Response {
	t.Helper()
	return u.do(t, u.form(path, pairs...))
}

func TestEveryConsoleRouteIsGuarded(t *testing.T) { harness.Each(t, testEveryConsoleRouteIsGuarded) }

func testEveryConsoleRouteIsGuarded(t *testing.T, site *harness.Site) {
	site.CreateClient(t, "app", fixture.AllGrants)
	server := site.Start(t, harness.Env{"LATCHKEY_EMAIL_VERIFICATION": "off", "LATCHKEY_CLEANUP_INTERVAL": "1h",
		"LATCHKEY_CLIENT_REGISTRATION": "open", "LATCHKEY_IMPERSONATION": "on"})
	admin, target, former := server.NewPerson(t), server.NewPerson(t), server.NewPerson(t)
	admin.Must(t, "PUT /api/admin/roles/editor", fixture.PermissionsBody("post:write"))
	anonymous, ordinary, root := openConsole(t, server, nil), openConsole(t, server, &target.Account),
		openConsole(t, server, &admin.Account)

	admin.Must(t, "PUT "+former.AdminPath()+"/roles", fixture.RolesBody("admin"))
	demoted := openConsole(t, server, &former.Account)
	demoted.read(t, "/admin")
	admin.Must(t, "PUT "+former.AdminPath()+"/roles", fixture.RolesBody("user"))

	holder := func(permissions ...string) consoleUser {
		return openConsole(t, server, new(fixture.NewUserWith(t, server, admin, permissions...).Account))
	}
	having, lacking := map[string]consoleUser{}, map[string]consoleUser{}
	for _, permission := range fixture.ServerPermissions {
		having[permission] = holder(permission)
	}
	having[allPermissions], having["org:manage"] = root, holder("org:manage")
	// The link for an impersonation is shown on the user's page, so that form needs user:read too.
	impersonator := holder("user:impersonate")
	having["user:impersonate"] = holder("user:impersonate", "user:read")
	for _, needs := range slices.Compact(slices.Sorted(maps.Values(consolePermissions))) {
		lacking[needs] = holder(slices.DeleteFunc(slices.Clone(fixture.ServerPermissions),
			func(p string) bool { return strings.Contains(needs, p) })...)
	}
	// A user with all six of the other permissions is a full admin.
	lacking[allPermissions], lacking["org:manage"] = lacking["audit:read"], lacking["audit:read"]
	lacking["user:impersonate"] = lacking["audit:read"]
	site.Run(t, "scope", "set", "editor", "--description", "Edit")
	server.Get(t, fixture.NewCodeFlow(harness.Client{ID: "app"}, "redirect_uri", "https://other.test").Path())
	provider := standin.Start(t)
	site.Run(t, append([]string{"upstream", "add", "--id", "corp", "--type", "oidc", "--issuer", provider.Issuer},
		provider.Flags(t)...)...)
	site.Run(t, "user", "invite", "invited@example.com")
	site.Run(t, "org", "create", "--slug", "acme")
	site.Run(t, "org", "member", "add", "acme", target.ID())
	site.Run(t, "org", "invite", "acme", "invited@example.com")
	site.Run(t, "org", "role", "set", "editor")
	site.Run(t, "scim", "add", "--id", "acme-entra", "--org", "acme")
	site.Run(t, "scim", "add", "--id", "okta")
	site.Run(t, "org", "setup-link", "acme")
	site.Run(t, "client", "create", "--id", "acme-sync", "--type", "service", "--org", "acme")
	site.Run(t, "webhook", "add", "--id", "crm", "--url", standin.NewReceiver(t).URL, "--event", "scope.set")
	site.Run(t, "hook", "add", "--id", "billing", "--on", "token", "--client", "app", "--url", provider.Issuer)
	site.Run(t, "scope", "set", "editor", "--description", "Edit posts")
	site.AwaitEmptyQueue(t)
	site.SQL(t, "INSERT INTO identities (provider, subject, user_id) VALUES ('old', '1', $1)", target.User.ID)
	server.Get(t, "/saml/metadata") // This creates the certificate.
	registered := server.Do(t, harness.Request{Path: "/oauth2/register", Raw: `{"redirect_uris":["https://a.test"]}`})
	fill := strings.NewReplacer("/upstreams/{id}", "/upstreams/corp", "{type}", "ldap", "{role}", "idp", "{identity}",
		"old", "/scim/{id}", "/scim/acme-entra", "/hooks/{id}", "/hooks/billing",
		"/webhooks/{id}", "/webhooks/crm", "{delivery}", site.SQL(t, "SELECT id FROM webhook_deliveries")[0],
		"/invitations/{id}", "/invitations/"+site.SQL(t, "SELECT id FROM invitations")[0],
		"{org}", "acme", "{invitation}", site.SQL(t, "SELECT id FROM org_invitations")[0],
		"{handle}", registered.Text(t, "client_id"), "{refusal}", fixture.Refusals(t, admin, "app")[0].ID,
		"/clients/{id}", "/clients/app", "{id}", target.ID(), "{name}", "editor", "{kid}",
		server.JWKS(t).Keys[0].KeyID,
		"{sid}", site.SQL(t, "SELECT id FROM sessions WHERE user_id = $1", target.User.ID)[0])
	// These values are valid for every form, so only the permission check can reject them.
	fields := []string{
		"email", "new@example.com", "password", harness.NewAccount().Password, "name", "fresh", "client_id", "fresh",
		"grants", "password", "overlap", "0", "description", "Fresh", "attributes", "a=b", "slug", "fresh",
		"user", admin.Email, "reason", "Support",
	}

	before := site.State(t)
	for _, route := range (&console.Console{Browsers: &page.Browsers{Site: &page.Site{}}}).Routes().Routes {
		t.Run(route.Method+" "+route.Path, func(t *testing.T) {
			needs, listed := consolePermissions[strings.TrimPrefix(route.Path, "/admin")]
			if !listed {
				t.Fatal("the route is missing from the table")
			}
			path := fill.Replace(route.Path)
			as := func(u consoleUser) *harness.Response {
				if route.Method == http.MethodGet {
					return u.get(t, path)
				}
				return u.post(t, path, fields...)
			}
			expect.Mentions(t, as(anonymous).Want(t, http.StatusSeeOther).Header.Get("Location"),
				"/login?next=%2Fadmin")
			for _, u := range []consoleUser{ordinary, demoted, lacking[needs]} {
				expect.Mentions(t, string(as(u).Want(t, http.StatusForbidden).Body), "Not allowed")
			}
			if route.Method == http.MethodGet {
				for permission := range strings.FieldsSeq(needs) {
					as(having[permission]).Want(t, http.StatusOK)
				}
				return
			}
			root.do(t, harness.Request{Path: path, Form: harness.Form(fields...)}).Want(t, http.StatusForbidden)
			root.do(t, ordinary.form(path, fields...)).Want(t, http.StatusForbidden)
			root.do(t, root.form(path, fields...).With("Origin", "https://other.example")).Want(t, http.StatusForbidden)
		})
	}
	expect.Equal(t, "the database", site.State(t), before)

	t.Run("every link leads to a page that its reader may open", func(t *testing.T) {
		links := regexp.MustCompile(`href="(/admin[^"]*)"`)
		for _, u := range having {
			for found, i := []string{"/admin"}, 0; i < len(found); i++ {
				for _, link := range links.FindAllStringSubmatch(u.read(t, found[i]), -1) {
					if path := html.UnescapeString(link[1]); !slices.Contains(found, path) {
						found = append(found, path)
					}
				}
			}
		}
		expect.Omits(t, ordinary.read(t, "/"), "/admin")
	})

	t.Run("a page shows nothing that needs another permission", func(t *testing.T) {
		expect.Omits(t, having["audit:read"].read(t, "/admin/audit"), target.Email)
		having["audit:read"].get(t, "/admin/audit?user="+target.Email).Want(t, http.StatusBadRequest)
		expect.Omits(t, having["user:read"].read(t, "/admin/users/"+target.ID()), "login.succeeded")
		expect.Omits(t, having["user:read"].read(t, "/admin/users/"+target.ID()), "acme")
		impersonator.get(t, "/admin/users/"+target.ID()+"/impersonate").Want(t, http.StatusForbidden)
		for _, word := range []string{"acme-sync", "Upstreams"} {
			expect.Omits(t, having["org:manage"].read(t, "/admin/orgs/acme"), word)
		}
		for _, word := range []string{"Last 24 hours", "Users", "Clients"} {
			expect.Omits(t, having["key:manage"].read(t, "/admin"), word)
		}
	})

	t.Run("nobody reaches above their own permissions", func(t *testing.T) {
		users, roles := having["user:manage"], having["role:manage"]
		users.post(t, "/admin/users/"+admin.ID()+"/password", fields...).Want(t, http.StatusForbidden)
		users.post(t, "/admin/new-user", append(fields, "roles", "guest")...).Want(t, http.StatusForbidden)
		roles.post(t, "/admin/users/"+target.ID()+"/roles", "roles", "admin").Want(t, http.StatusForbidden)
		roles.post(t, "/admin/roles/editor/edit", "permissions", "key:manage").Want(t, http.StatusForbidden)
		having["org:manage"].post(t, "/admin/new-org", "slug", "a", "domains", "a.test").Want(t, http.StatusForbidden)
		having["client:manage"].post(t, "/admin/clients/acme-sync/delete").Want(t, http.StatusForbidden)
		root.post(t, "/admin/users/"+admin.ID()+"/delete").Want(t, http.StatusConflict)
		expect.Equal(t, "the database", site.State(t), before)
	})
}
