package orgs_test

import (
	"net/http"
	"slices"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

type opsPage struct {
	Organizations []opsOrg
	Members       []opsMember
	Next          string `json:"next_cursor"`
}

func TestOpsAdminAPIManagesOrganisations(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		server := site.Start(t)
		admin, owner := server.NewPerson(t), server.NewPerson(t)
		operator := fixture.NewUserWith(t, server, admin, "org:manage")
		page := func(path string) opsPage {
			return harness.Data[opsPage](t, operator.Call(t, "GET /api/admin/orgs"+path, nil), http.StatusOK)
		}
		acme := harness.Data[opsOrg](t, operator.Call(t, "POST /api/admin/orgs",
			object{"slug": "acme", "attributes": object{"plan": "team"}}), http.StatusCreated)
		operator.Call(t, "POST /api/admin/orgs", object{"slug": "roles"}).Want(t, http.StatusCreated)
		operator.Must(t, "PATCH /api/admin/orgs/acme", object{"name": "Acme", "require_mfa": true})
		expect.Equal(t, "edited",
			harness.Data[opsOrg](t, operator.Call(t, "GET /api/admin/orgs/"+acme.ID, nil), http.StatusOK),
			opsOrg{acme.ID, "acme", "Acme", true, map[string]string{"plan": "team"}})
		last := page("?limit=1&cursor=" + page("?limit=1").Next)
		expect.Equal(t, "the last page", []any{opsSlugs(last.Organizations), last.Next}, []any{[]string{"roles"}, ""})

		operator.Must(t, "PUT /api/admin/org-roles/billing", fixture.PermissionsBody("invoice:read"))
		expect.Mentions(t, string(operator.Must(t, "GET /api/admin/org-roles", nil).Body), "invoice:read")
		operator.Must(t, "PUT /api/admin/orgs/acme/members/"+admin.ID(), object{})
		operator.Must(t, "PUT /api/admin/orgs/acme/members/"+owner.Email, fixture.RolesBody("owner", "billing"))
		expect.Equal(t, "the last members", page("/acme/members?limit=1&cursor="+page("/acme/members?limit=1").Next),
			opsPage{Members: []opsMember{{owner.Email, []string{"billing", "owner"}}}})

		before := site.State(t)
		for _, c := range []struct {
			route  string
			body   any
			status int
		}{
			{"POST /api/admin/orgs", object{"slug": "acme"}, http.StatusConflict},
			{"POST /api/admin/orgs", object{}, http.StatusBadRequest},
			{"PATCH /api/admin/orgs/acme", object{"require_mfs": false}, http.StatusBadRequest},
			{"PATCH /api/admin/orgs/acme", object{"name": "a\x00b"}, http.StatusBadRequest},
			{"GET /api/admin/orgs?limit=1001", nil, http.StatusBadRequest},
			{"GET /api/admin/orgs?cursor=%25", nil, http.StatusBadRequest},
			{"GET /api/admin/orgs/acme/members?limit=-1", nil, http.StatusBadRequest},
			{"GET /api/admin/orgs/nobody/members", nil, http.StatusNotFound},
			{"PUT /api/admin/orgs/acme/members/999", object{}, http.StatusNotFound},
			{"PUT /api/admin/orgs/acme/members/" + owner.ID(), fixture.RolesBody("typo"), http.StatusBadRequest},
			{"PUT /api/admin/org-roles/billing", object{}, http.StatusBadRequest},
			{"DELETE /api/admin/org-roles/billing", nil, http.StatusConflict},
			{"GET /api/admin/users", nil, http.StatusForbidden},
		} {
			operator.Call(t, c.route, c.body).Want(t, c.status)
		}
		routes := server.Operations(t, "/api/admin/org")
		expect.Equal(t, "documented routes", len(routes), 19)
		for _, route := range routes {
			server.Do(t, route.Request(owner.AccessToken, "acme")).Want(t, http.StatusForbidden)
		}
		expect.Equal(t, "the database is as it was", site.State(t) == before, true)

		operator.Must(t, "DELETE /api/admin/orgs/acme/members/"+owner.ID(), nil)
		operator.Must(t, "DELETE /api/admin/org-roles/billing", nil)
		operator.Must(t, "DELETE /api/admin/orgs/roles", nil)
		expect.Equal(t, "left", opsSlugs(page("").Organizations), []string{"acme"})
	})
}

func TestOpsOnlyAHolderGrantsOrgManage(t *testing.T) {
	server := harness.SQLite(t).Start(t)
	admin := server.NewPerson(t)
	manager := fixture.NewUserWith(t, server, admin, "user:manage", "role:manage")
	operator := fixture.NewUserWith(t, server, admin, "org:manage")
	for route, body := range map[string]object{
		"PUT /api/admin/roles/fresh":            fixture.PermissionsBody("org:manage"),
		"PUT " + manager.AdminPath() + "/roles": fixture.RolesBody(manager.Username, operator.Username),
		"PATCH " + operator.AdminPath():         {"password": "a password I know"},
	} {
		manager.Call(t, route, body).Want(t, http.StatusForbidden)
	}

	full := fixture.NewUserWith(t, server, admin, fixture.ServerPermissions...)
	full.Must(t, "GET /api/admin/webhooks", nil)
	full.Must(t, "GET /api/admin/orgs", nil)
	full.Must(t, "PATCH "+admin.AdminPath(), object{"name": "Changed"})
}

func TestOpsAnAppsOrgManageOpensNothing(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		// This is the row that a release without organisations writes.
		site.SQL(t, "INSERT INTO roles (name, permissions, outdated_before) VALUES ('tenant', 'org:manage', 0)")
		server := site.Start(t)
		admin, tenant := server.NewPerson(t), server.NewPerson(t)
		manager := fixture.NewUserWith(t, server, admin, "user:manage", "role:manage")
		manager.Must(t, "PUT "+tenant.AdminPath()+"/roles", fixture.RolesBody("tenant", "viewer"))
		manager.Must(t, "PUT /api/admin/roles/tenant", fixture.PermissionsBody("org:manage", "org:read"))
		manager.Must(t, "PATCH "+tenant.AdminPath(), object{"name": "Changed"})
		expect.Mentions(t, opsExec(t, site, "role set viewer org:manage").WantSuccess(t).Stderr, "an app's permission")
		token := server.SignIn(t, tenant.Account).AccessToken
		expect.Equal(t, "in the token", slices.Contains(harness.ParseJWT(t, token).Permissions, "org:manage"), true)
		tenant.Call(t, "GET /api/admin/orgs", nil).Want(t, http.StatusForbidden)
		admin.Must(t, "GET /api/admin/orgs", nil)

		opsRun(t, site, "role set tenant", "role set viewer", "role set viewer org:manage")
		server.PersonWith(server.SignIn(t, tenant.Account)).Must(t, "GET /api/admin/orgs", nil)
	})
}
