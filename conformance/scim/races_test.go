package scim_test

import (
	"fmt"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/harness"

	"net/http"
	"slices"
	"strings"
	"testing"
)

func TestRacesOnTwoReplicas(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		d := install(t, site).connectOrg(t, "acme", "--map-role", "IT=admin").withSSO(t)
		replicas, group := []*harness.Server{d.Server, site.Start(t)}, d.newGroup(t, "IT")
		race := func(t *testing.T, requests ...harness.Request) []*harness.Response {
			t.Helper()
			return harness.Together(t, replicas, len(requests), func(i int) harness.Request { return requests[i] })
		}
		change := func(op string, ids ...string) harness.Request {
			return d.request("PATCH "+group, patchOf("%s", memberOp(op, ids...)))
		}
		t.Run("a resource is created once", func(t *testing.T) {
			for _, request := range []harness.Request{
				d.request("POST /Users", userWith(d.newEmail(), "new")),
				d.request("POST /Users", userWith(d.newAccount(t).Email, "adopted")),
				d.request("POST /Groups", `{"displayName": "Once"}`),
			} {
				expect.Statuses(t, race(t, slices.Repeat([]harness.Request{request}, 6)...),
					map[int]int{http.StatusCreated: 1, http.StatusConflict: 5})
			}
			expect.Equal(t, "users", d.list(t, "/Users").TotalResults, 2)
		})
		t.Run("users who are created together each get their own result", func(t *testing.T) {
			other, taken := d.connectOrg(t, "other"), d.hire(t)
			var requests []harness.Request
			for range 4 {
				requests = append(requests,
					d.request("POST /Users", userWith(d.newEmail(), "")),
					other.request("POST /Users", userWith(other.newEmail(), "")),
					d.request("POST /Users", userWith(d.newAccount(t).Email, "")),
					d.request("POST /Users", fmt.Sprintf(`{"userName": %q, "emails": [{"value": %q}]}`,
						taken.email, d.newEmail())))
			}
			for i, response := range harness.Together(t, replicas[:1], len(requests),
				func(i int) harness.Request { return requests[i] }) {
				if i%4 == 3 {
					wantConflict(t, response)
					continue
				}
				owner, id := []directory{d, other, d}[i%4], response.Want(t, http.StatusCreated).Text(t, "id")
				expect.Equal(t, "the users with that ID", owner.find(t, "/Users", `id eq %q`, id), []string{id})
				expect.Equal(t, "who added the member", site.SQL(t, `SELECT actor_name || ' ' || request_id
					FROM audit_events JOIN users ON users.id = user_id WHERE uuid = $1 AND action = 'org.member_added'`, id),
					[]string{owner.id + " " + response.Header.Get("X-Request-Id")})
			}
		})
		t.Run("no change to the members is lost", func(t *testing.T) {
			var users []employee
			var requests []harness.Request
			for i := range 8 {
				users = append(users, d.hire(t))
				if requests = append(requests, change("add", users[i].id)); i >= 4 {
					d.changeMembers(t, group, "add", users[i].id)
					requests[i] = change("remove", users[i].id)
				}
			}
			expect.Statuses(t, race(t, requests...), map[int]int{http.StatusNoContent: 8})
			d.wantMembers(t, group, users[0].id, users[1].id, users[2].id, users[3].id)
			for i := range 4 {
				d.wantRoles(t, users[i], "admin")
				d.wantRoles(t, users[4+i])
			}
		})
		t.Run("the roles agree with the last change", func(t *testing.T) {
			user := d.hire(t)
			for range 3 {
				d.changeMembers(t, group, "replace")
				add, remove := change("add", user.id), change("remove", user.id)
				expect.Statuses(t, race(t, add, remove, remove, add), map[int]int{http.StatusNoContent: 4})
				d.wantRoles(t, user, slices.Repeat([]string{"admin"}, len(d.read(t, group).Members))...)
			}
		})
		t.Run("a deleted user is in no group", func(t *testing.T) {
			for range 3 {
				user := d.hire(t)
				answers := race(t, d.request("DELETE "+user.path, ""), change("replace", user.id))
				if answers[0].Want(t, http.StatusNoContent); answers[1].Status != http.StatusBadRequest {
					answers[1].Want(t, http.StatusNoContent)
				}
				expect.Omits(t, string(d.send(t, "GET "+group, "").Body), user.id)
				expect.Equal(t, "roles", d.orgRoles(t, user), nil)
			}
		})
		t.Run("a deactivation wins against a sign-in", func(t *testing.T) {
			for range 3 {
				created := d.hire(t)
				adopted, account := d.adopt(t)
				var requests []harness.Request
				for _, user := range []employee{created, adopted} {
					browser := d.NewVisitor(t)
					path := strings.TrimPrefix(d.callback(t, browser, user), d.Issuer)
					requests = append(requests, d.request("PATCH "+user.path, patchOf(replaceActive, false)),
						harness.Request{Path: path}.With("Cookie", browser.Cookies()))
				}
				answers := race(t, append(requests, d.app.Password(account, "organization", "acme"))...)
				for i, user := range []employee{created, adopted} {
					answers[2*i].Want(t, http.StatusOK)
					if signIn := answers[2*i+1]; signIn.Status != http.StatusSeeOther {
						expect.Mentions(t, string(signIn.Body), "Account is disabled")
					}
					expect.Equal(t, "roles", d.orgRoles(t, user), nil)
				}
				expect.Equal(t, "the disabled account's sessions",
					site.SQL(t, "SELECT id FROM sessions WHERE user_id = $1", d.accountOf(t, created).ID), nil)
				if answers[4].Status == http.StatusOK {
					d.wantRevoked(t, harness.Decode[harness.Tokens](t, answers[4]))
				} else {
					expect.InvalidGrant(t, answers[4])
				}
			}
		})
	})
}
