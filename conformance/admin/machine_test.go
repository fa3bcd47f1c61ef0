package admin_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/conformance/standin"
)

func TestMachineAccess(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		b := newBackEnd(t, site)
		const users = "GET /api/admin/users"
		audience := b.Issuer + "/api/admin"

		inParallel(t, "has the permissions that are stored now, and is audited", func(t *testing.T) {
			client, job := b.newMachine(t, "user:read", "user:manage")
			person := b.NewPerson(t)
			job.Must(t, "PATCH "+person.AdminPath(), object{"name": "Changed"})
			event := b.eventsAbout(t, person, "user.updated")[0]
			expect.Equal(t, "the actor", []string{event.ActorType, event.ActorName}, []string{"client", client.ID})
			lacksPermission(t, job.Call(t, "GET /api/admin/clients", nil))
			lacksPermission(t, job.Call(t, "PATCH "+b.admin.AdminPath(), object{"password": person.Password}))
			lacksPermission(t, job.Call(t, "PATCH "+person.AdminPath(), fixture.RolesBody("admin")))

			b.editClient(t, client, object{"admin_permissions": []string{"user:read"}})
			lacksPermission(t, job.Call(t, "PATCH "+person.AdminPath(), object{"name": "Again"}))
			job.Must(t, users, nil)
			b.admin.Must(t, "DELETE /api/admin/clients/"+client.ID, nil)
			expect.Unauthorized(t, job.Call(t, users, nil))
		})

		inParallel(t, "a revoked token opens nothing", func(t *testing.T) {
			client, job := b.newMachine(t, "user:read")
			b.Do(t, client.Revoke(job.AccessToken)).Want(t, http.StatusOK)
			expect.Unauthorized(t, job.Call(t, users, nil))
		})

		inParallel(t, "the token must be for the admin API alone", func(t *testing.T) {
			client := b.newClient(t, object{
				"type": "service", "admin_permissions": []string{"user:read"}, "audiences": []string{fixture.OrdersAPI},
			})
			with := func(client harness.Client, pairs ...string) *harness.Response {
				return b.PersonWith(b.Grant(t, client.Credentials(pairs...))).Call(t, users, nil)
			}
			with(client, "resource", audience).Want(t, http.StatusOK)
			expect.Mentions(t, expect.Unauthorized(t, with(client)).Message, "resource="+audience)
			expect.Unauthorized(t, with(client, "resource", audience, "resource", fixture.OrdersAPI))
			lacksPermission(t, with(b.newClient(t, object{"type": "service", "audiences": []string{audience}})))
			b.Do(t, b.newClient(t, object{"type": "service"}).Credentials("resource", audience)).
				WantOAuthError(t, http.StatusBadRequest, "invalid_target")
		})

		inParallel(t, "with workload identity and DPoP", func(t *testing.T) {
			const cluster, pod = "https://cluster.test", "system:serviceaccount:shop:sync"
			platform, key := fixture.NewSigner(t), fixture.NewSigner(t)
			request := site.CreateClient(t, "pod", "--type service --admin-permission user:manage --workload-issuer "+
				cluster+" --workload-subject "+pod+" --jwks "+harness.TempFile(t, platform.JWKS(t))).Credentials(
				"client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
				"client_assertion", platform.Sign(t, jwt.Claims{
					Issuer: cluster, Subject: pod, Audience: jwt.Audience{b.Issuer},
					Expiry: jwt.NewNumericDate(time.Now().Add(10 * time.Minute)),
				}, nil))
			path := b.NewPerson(t).AdminPath()
			b.PersonWith(b.Grant(t, request)).Must(t, "PATCH "+path, object{"name": "By a pod"})

			bound := b.Grant(t, key.Prove(t, b.Server, request)).AccessToken
			change := harness.Request{Method: http.MethodPatch, Path: path, JSON: object{"name": "With a proof"}}
			provedBy := func(key fixture.Signer) harness.Request {
				return change.With("Authorization", "DPoP "+bound).
					With("DPoP", key.Proof(t, http.MethodPatch, b.Issuer+path, bound))
			}
			proved := provedBy(key)
			b.Do(t, proved).Want(t, http.StatusOK)
			for _, bad := range []harness.Request{
				proved, provedBy(platform), change.With("Authorization", "Bearer "+bound),
			} {
				b.Do(t, bad).Want(t, http.StatusUnauthorized)
			}
		})

		inParallel(t, "only a service can have admin permissions", func(t *testing.T) {
			for _, fields := range []object{
				{"type": "service", "admin_permissions": []string{"post:write"}},
				{"type": "web", "redirect_uris": []string{fixture.AppCallback}},
				{"type": "service", "grants": []string{"client_credentials", "password"}},
				{"type": "service", "org": b.newOrg(t)},
			} {
				if fields["client_id"] = newID(); fields["admin_permissions"] == nil {
					fields["admin_permissions"] = []string{"user:read"}
				}
				refused := expect.Invalid(t, b.admin.Call(t, "POST /api/admin/clients", fields))
				expect.Mentions(t, refused.Fields["admin_permissions"], "permission")
			}
		})

		inParallel(t, "nobody changes a client with a permission that they lack", func(t *testing.T) {
			stronger, _ := b.newMachine(t, "audit:read")
			own, machine := b.newMachine(t, "client:manage", "user:read")
			app := b.newClient(t, accountApp())
			audit := []string{"audit:read"}
			creation := accountApp()
			creation["client_id"] = newID()
			for _, by := range []harness.Person{
				machine, fixture.NewUserWith(t, b.Server, b.admin, "client:manage", "user:read"),
			} {
				const create = "POST /api/admin/clients"
				lacksPermission(t, by.Call(t, create,
					object{"client_id": newID(), "type": "service", "admin_permissions": audit}))
				lacksPermission(t, by.Call(t, create, creation))
				lacksPermission(t, by.Call(t, "PATCH /api/admin/clients/"+own.ID, object{"admin_permissions": audit}))
				for id, disarm := range map[string]object{
					stronger.ID: {"admin_permissions": []string{}}, app.ID: {"scopes": []string{"openid"}},
				} {
					path := "/api/admin/clients/" + id
					lacksPermission(t, by.Call(t, "PATCH "+path, disarm))
					lacksPermission(t, by.Call(t, "PATCH "+path, object{"name": "Mine"}))
					lacksPermission(t, by.Call(t, "POST "+path+"/rotate-secret", nil))
					lacksPermission(t, by.Call(t, "DELETE "+path, nil))
				}
				by.Call(t, create, object{
					"client_id": newID(), "type": "service", "admin_permissions": []string{"user:read"},
				}).Want(t, http.StatusCreated)
			}
			b.Grant(t, stronger.Credentials())
		})

		inParallel(t, "its links stop when it loses the permission", func(t *testing.T) {
			client, job := b.newMachine(t, "user:manage", "org:manage")
			org, invited := "/api/admin/orgs/"+b.newOrg(t), harness.NewAccount()
			var links []string
			for route, body := range map[string]any{
				"POST /api/admin/invitations": object{"email": invited.Email},
				"POST " + org + "/setup-link": nil,
			} {
				links = append(links, job.Call(t, route, body).Text(t, "data", "url"))
			}
			member := harness.NewAccount().Email
			job.Call(t, "POST "+org+"/invitations", object{"email": member}).Want(t, http.StatusCreated)
			links = append(links, site.Inbox().Await(t, member, "", 1).Link(t).String())
			wantWorking := func(want bool) {
				t.Helper()
				for _, link := range links {
					expect.Equal(t, link, b.NewVisitor(t).Open(t, link).Status == http.StatusOK, want)
				}
			}
			wantWorking(true)
			b.editClient(t, client, object{"admin_permissions": []string{"user:read"}})
			wantWorking(false)
			expect.Mentions(t, string(b.admin.Must(t, "GET /api/admin/invitations", nil).Body), client.ID)
		})
	})
}

// The routes come from the OpenAPI document, so a new one is covered too.
func TestEveryAdminRouteTreatsAClientAsAUser(t *testing.T) {
	site, receiver := harness.SQLite(t), standin.NewReceiver(t)
	b := newBackEnd(t, site, harness.Env{"LATCHKEY_FETCH_ALLOW": "127.0.0.1", "LATCHKEY_IMPERSONATION": "on"})
	_, strongest := b.newMachine(t, fixture.ServerPermissions...)
	_, reader := b.newMachine(t, "user:read")
	readingUser, person := fixture.NewUserWith(t, b.Server, b.admin, "user:read"), b.NewPerson(t)
	routes := b.Operations(t, "/api/admin")
	if len(routes) < 90 {
		t.Fatalf("found only %d routes", len(routes))
	}
	for _, route := range routes {
		status := func(by harness.Person, id string) int { return b.Do(t, route.Request(by.AccessToken, id)).Status }
		name := route.Method + " " + route.Path
		expect.Equal(t, name+" with user:read", status(reader, person.ID()), status(readingUser, person.ID()))
		if !strings.HasSuffix(route.Path, "/rotate") { // A second rotation differs from the first.
			expect.Equal(t, name+" with every permission", status(strongest, "999"), status(b.admin, "999"))
		}
	}
	for _, route := range b.Operations(t, "/") {
		if route.TakesBearer && !strings.HasPrefix(route.Path, "/api/admin") {
			if response := b.Do(t, route.Request(strongest.AccessToken, "999")); response.Status < 400 {
				t.Errorf("to a client of the admin API, %s", response)
			}
		}
	}

	// A request without a body is refused before it reaches the code that records who acted.
	user, org := person.AdminPath(), "/api/admin/orgs/acme"
	for _, step := range []struct {
		route string
		body  any
	}{
		{"POST /api/admin/users", harness.NewAccount()},
		{"PUT /api/admin/roles/editor", fixture.PermissionsBody("post:write")},
		{"PUT " + user + "/roles", fixture.RolesBody("editor")},
		{"PATCH " + user, object{"password": harness.NewSecret(), "email": "new@example.com"}},
		{"POST " + user + "/impersonate", object{"reason": "A ticket"}},
		{"POST /api/admin/invitations", object{"email": "invited@example.com", "roles": []string{"admin"}}},
		{"POST /api/admin/clients", object{"client_id": "orders", "type": "api", "api_keys": true}},
		{"GET /api/admin/clients/" + b.newClient(t, accountApp()).ID + "/preview?user=" + person.ID(), nil},
		{"POST " + user + "/api-keys", object{"api": "orders"}},
		{"POST /api/admin/orgs", object{"slug": "acme"}},
		{"PATCH " + org, object{"name": "Acme"}},
		{"PUT /api/admin/org-roles/billing", fixture.PermissionsBody("invoice:read")},
		{"PUT " + org + "/members/" + person.ID(), fixture.RolesBody("billing")},
		{"POST " + org + "/invitations", object{"email": "member@example.com"}},
		{"POST " + org + "/api-keys", object{"api": "orders"}},
		{"POST /api/admin/scim", object{"id": "hr", "org": "acme"}},
		{"POST /api/admin/webhooks", object{"id": "crm", "url": receiver.URL, "events": []string{"org.deleted"}}},
		{"POST /api/admin/keys/rotate", nil},
		{"POST /api/admin/saml/rotate", nil},
		{"DELETE " + org + "/members/" + person.ID(), nil},
		{"DELETE " + org, nil},
		{"DELETE " + user + "/factors", nil},
		{"DELETE " + user + "/sessions", nil},
		{"DELETE " + user, nil},
		{"DELETE /api/admin/roles/editor", nil},
	} {
		if response := strongest.Call(t, step.route, step.body); response.Status > http.StatusCreated {
			t.Errorf("to a client with every permission, %s", response)
		}
	}
	strongest.Call(t, "DELETE "+b.admin.AdminPath(), nil).WantError(t, http.StatusConflict, "CONFLICT")
}

func TestFindingUsersByExternalIDAndAttribute(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		b, long := newBackEnd(t, site), strings.Repeat("a", 200)
		const odd = `R&D <é> 100% \ "?" a=b`
		var emails []string
		for _, fields := range []object{
			{"external_id": "cus_1", "attributes": object{"plan": "pro", "team": odd}},
			{"external_id": "cus_10", "attributes": object{"area": "eu", "plan": "pro"}, "roles": []string{"viewer"}},
			{"external_id": long + "1", "attributes": object{"plan": "pro+", "old_plan": "pro"}},
			{"external_id": long + "2", "attributes": object{"note": `{"a":"b","plan":"pro"}`}},
			{"external_id": "?0 '%"},
		} {
			person := b.NewPerson(t)
			b.admin.Must(t, "PATCH "+person.AdminPath(), fields)
			emails = append(emails, person.Email)
		}
		list := func(pairs ...string) adminPage {
			return readPage(t, b.admin, "/api/admin/users?"+harness.Form(pairs...).Encode())
		}
		for _, c := range []struct{ query, want []string }{
			{[]string{"external_id", "cus_1"}, emails[:1]},
			{[]string{"external_id", "CUS_1"}, nil},
			{[]string{"external_id", long + "2"}, emails[3:4]},
			{[]string{"external_id", long}, nil},
			{[]string{"external_id", "?0 '%"}, emails[4:]},
			{[]string{"attr", "plan=pro"}, emails[:2]},
			{[]string{"attr", "plan=pr"}, nil},
			{[]string{"attr", "team=" + odd}, emails[:1]},
			{[]string{"attr", `note={"a":"b","plan":"pro"}`}, emails[3:4]},
			{[]string{"attr", "plan=pro", "role", "viewer"}, emails[1:2]},
			{[]string{"attr", "plan=pro", "search", emails[0]}, emails[:1]},
			{[]string{"attr", "plan=pro", "external_id", "cus_10"}, emails[1:2]},
		} {
			expect.Equal(t, strings.Join(c.query, " "), list(c.query...).emails(), c.want)
		}
		first := list("attr", "plan=pro", "limit", "1")
		expect.Equal(t, "both pages",
			append(first.emails(), list("attr", "plan=pro", "cursor", *first.Next).emails()...), emails[:2])

		for _, query := range []string{
			"external_id=", "attr=", "attr=plan", "attr=plan%3D", "attr=%3Dpro", "attr=a%3Db&attr=c%3Dd",
			"external_id=%00", "attr=plan%3D%FF", "attr=" + url.QueryEscape(`a"b=c`),
		} {
			expect.Invalid(t, b.admin.Call(t, "GET /api/admin/users?"+query, nil))
		}
		printed := site.Run(t, "user", "list", "--attr", "plan=pro", "--attr", "area=eu").Stdout
		expect.Mentions(t, printed, emails[1])
		expect.Omits(t, printed, emails[0])
	})
}
