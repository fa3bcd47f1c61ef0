package admin_test

import (
	"net/http"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

// SQLite has one writer, so only on Postgres can a change deadlock, or find that a row it refers to was deleted.
func TestConcurrentAdminChangesCauseNoServerError(t *testing.T) {
	site := harness.Postgres(t)
	servers, inbox := site.StartTogether(t, 2, harness.Env{
		"LATCHKEY_RATE_LOGIN": "999/1h", "LATCHKEY_RATE_RESET": "99/1h",
	}), site.Inbox()
	admin := servers[0].NewPerson(t)
	collide := func(requests ...harness.Request) {
		for _, response := range harness.Together(t, servers, len(requests),
			func(i int) harness.Request { return requests[i] }) {
			if response.Status >= http.StatusInternalServerError {
				t.Errorf("%s", response)
			}
		}
	}
	for range 12 {
		one, other := servers[0].NewPerson(t), servers[0].NewPerson(t)
		collide(one.Request("PATCH /api/auth/me", object{"username": other.Username}),
			other.Request("PATCH /api/auth/me", object{"username": one.Username}))

		admin.Must(t, "PUT /api/admin/roles/passing", fixture.PermissionsBody("a:b"))
		create := func() harness.Request {
			return admin.Request("POST /api/admin/users", object{
				"email": harness.NewAccount().Email, "password": one.Password, "roles": []string{"passing"},
			})
		}
		collide(create(), create(), create(), admin.Request("DELETE /api/admin/roles/passing", nil),
			admin.Request("PUT "+one.AdminPath()+"/roles", fixture.RolesBody("passing")))

		forgot := fixture.ForgotRequest(other.Email)
		collide(forgot, forgot, forgot, forgot, admin.Request("DELETE "+other.AdminPath(), nil))

		collide(
			fixture.ResetRequest(fixture.MailedReset(t, servers[0], inbox, one.Email, 1), harness.NewSecret()),
			one.Request("PUT /api/auth/password", object{
				"current_password": one.Password, "new_password": harness.NewSecret(),
			}),
			one.Request("PATCH /api/auth/me", object{"email": other.Email, "password": one.Password}),
			one.Request("DELETE /api/auth/sessions", nil),
			harness.RefreshRequest(one.RefreshToken),
			harness.Request{Path: "/api/auth/login", JSON: one.Account},
			admin.Request("PATCH "+one.AdminPath(), object{"disabled": true}),
			admin.Request("DELETE "+one.AdminPath(), nil),
		)
		expect.Unauthorized(t, servers[1].Refresh(t, one.RefreshToken))
	}
}
