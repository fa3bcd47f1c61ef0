package admin_test

import (
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

type auditEvent struct {
	ID        int64  `json:"id"`
	Action    string `json:"action"`
	ActorID   int64  `json:"actor_id"`
	Address   string `json:"address"`
	RequestID string `json:"request_id"`
}

// auditedActions returns the actions that match a query, oldest first.
func auditedActions(t harness.T, admin harness.Person, query string) (actions []string) {
	t.Helper()
	for _, event := range slices.Backward(readPage(t, admin, "/api/admin/audit?"+query).Events) {
		actions = append(actions, event.Action)
	}
	return actions
}

func TestAuditLog(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		server := site.Start(t)
		admin := server.NewPerson(t)

		t.Run("tells a user's story, without refreshes", func(t *testing.T) {
			person := server.NewPerson(t)
			expect.Unauthorized(t, server.Login(t, person.Email, "not the password"))
			server.Rotate(t, server.Rotate(t, person.RefreshToken).RefreshToken)
			expect.Unauthorized(t, server.Refresh(t, person.RefreshToken))
			admin.Must(t, "PUT "+person.AdminPath()+"/roles", fixture.RolesBody("guest"))
			site.Run(t, "user", "disable", person.Email)
			deletion := admin.Must(t, "DELETE "+person.AdminPath(), nil)
			expect.Equal(t, "actions", auditedActions(t, admin, "user_id="+person.ID()), []string{
				"user.registered", "login.succeeded", "login.failed", "session.replayed", "user.roles_changed",
				"user.disabled", "user.deleted",
			})
			expect.Equal(t, "the admin's", auditedActions(t, admin, "user_id="+person.ID()+"&actor_id="+admin.ID()),
				[]string{"user.roles_changed", "user.deleted"})
			latest := readPage(t, admin, "/api/admin/audit?limit=1").Events[0]
			expect.Equal(t, "event", latest, auditEvent{
				latest.ID, "user.deleted", admin.User.ID, "127.0.0.1", deletion.Header.Get("X-Request-Id"),
			})
		})

		t.Run("keeps no name that a stranger typed", func(t *testing.T) {
			expect.Unauthorized(t, server.Login(t, "typed-in-the-wrong-field", "not the password"))
			expect.Omits(t, site.Dump(t), "typed-in-the-wrong-field")
		})

		t.Run("a refused change leaves no event", func(t *testing.T) {
			rows := site.Count(t, "audit_events")
			admin.Call(t, "PATCH "+admin.AdminPath(), object{"name": "Half Done", "disabled": true}).
				Want(t, http.StatusConflict)
			expect.Equal(t, "events", site.Count(t, "audit_events"), rows)
			expect.Omits(t, site.Dump(t), "Half Done")
		})

		t.Run("a change whose event cannot be written does not happen", func(t *testing.T) {
			person := server.NewPerson(t)
			site.SQL(t, "ALTER TABLE audit_events RENAME TO away")
			for route, body := range map[string]any{
				"DELETE " + person.AdminPath(): nil, "PUT /api/admin/roles/unrecorded": fixture.PermissionsBody(),
				"POST /api/admin/clients": object{"client_id": "unrecorded", "grants": []string{"password"}},
			} {
				admin.Call(t, route, body).Want(t, http.StatusInternalServerError)
			}
			site.SQL(t, "ALTER TABLE away RENAME TO audit_events")
			person.Must(t, "GET /api/auth/me", nil)
			expect.Omits(t, site.Dump(t), "unrecorded")
		})

		t.Run("filters and pages", func(t *testing.T) {
			var paged []auditEvent
			for cursor := new("0"); cursor != nil; {
				page := readPage(t, admin, "/api/admin/audit?limit=4&cursor="+*cursor)
				paged, cursor = append(paged, page.Events...), page.Next
			}
			expect.Equal(t, "events", paged, readPage(t, admin, "/api/admin/audit?since=2001-01-01T00:00:00Z").Events)
			expect.Equal(t, "count", len(paged), site.Count(t, "audit_events"))
			expect.Equal(t, "by action", auditedActions(t, admin, "action=user.deleted"), []string{"user.deleted"})
			for _, query := range []string{
				"until=2001-01-01T00:00:00Z", "since=9999-01-01T00:00:00Z", "client_id=none",
			} {
				expect.Equal(t, query, auditedActions(t, admin, query), nil)
			}
			for _, query := range []string{
				"since=yesterday", "action=%00", "client_id=%ff", "user_id=x", "limit=1001",
			} {
				expect.Invalid(t, admin.Call(t, "GET /api/admin/audit?"+query, nil))
			}
		})

		t.Run("deletes only what is past retention", func(t *testing.T) {
			site.SQL(t, "UPDATE audit_events SET created_at = created_at - $1", 47*time.Hour.Microseconds())
			site.SQL(t, "UPDATE audit_events SET created_at = created_at - $1 WHERE action <> 'user.deleted'",
				2*time.Hour.Microseconds())
			site.Start(t, harness.Env{"LATCHKEY_AUDIT_RETENTION": "2d"})
			harness.Eventually(t, "old events go", func() bool { return site.Count(t, "audit_events") <= 1 })
			expect.Equal(t, "left", auditedActions(t, admin, ""), []string{"user.deleted"})
		})
	})
}
