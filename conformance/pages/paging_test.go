package pages_test

import (
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/harness"
)

const listedItems = 120

// fillLists gives each list of the console and of the admin's account page the items item-100 to item-219.
func fillLists(t *testing.T, site *harness.Site) (*harness.Server, harness.Person) {
	t.Helper()
	var roles, scopes, clients strings.Builder
	for i := 100; i < 100+listedItems; i++ {
		fmt.Fprintf(&roles, "- {name: item-%d}\n", i)
		fmt.Fprintf(&scopes, "- {name: item-%d, description: D}\n", i)
		fmt.Fprintf(&clients, "- {id: item-%d, type: cli, require_roles: [viewer, item-100]}\n", i)
	}
	file := fmt.Sprintf("roles:\n%sscopes:\n%sclients:\n%s", &roles, &scopes, &clients)
	site.Run(t, "apply", harness.TempFile(t, file))
	server := site.Start(t, harness.Env{"LATCHKEY_CLIENT_REGISTRATION": "open"})
	admin := server.NewPerson(t)
	for i := 100; i < 100+listedItems; i++ {
		server.Do(t, harness.Request{Path: "/oauth2/register", Raw: fmt.Sprintf(
			`{"client_name": "item-%d", "redirect_uris": ["https://a.test"]}`, i)}).Want(t, http.StatusCreated)
		server.SignIn(t, admin.Account)
	}
	site.SQL(t, `INSERT INTO invitations (id, hash, email, email_key, roles, invited_by, created_at, expires_at)
		SELECT id, id, id || '@a.test', id || '@a.test', '', 0, 1, 4e15 FROM clients`)
	site.SQL(t, `INSERT INTO consents (user_id, client_id, scope, audience, created_at)
		SELECT users.id, clients.id, 'openid', '', 1 FROM users, clients`)
	return server, admin
}

func TestLongListsArePaged(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		server, admin := fillLists(t, site)
		visitor := server.SignedInVisitor(t, admin.Account)
		item, session := regexp.MustCompile(`item-\d{3}`), regexp.MustCompile(`/sessions/[^/"]+/end`)
		distinct := func(found []string) []string { return slices.Compact(slices.Sorted(slices.Values(found))) }
		shown := func(visit *harness.Visit, pattern *regexp.Regexp) []string {
			body, _, _ := strings.Cut(string(visit.Want(t, http.StatusOK).Body), `aria-label="Pages"`)
			return distinct(pattern.FindAllString(body, -1))
		}
		sessions := site.Count(t, "sessions")
		for path, want := range map[string]struct {
			pattern *regexp.Regexp
			count   int
		}{
			"/admin/clients": {item, listedItems}, "/admin/clients?search=ITEM-1": {item, 100},
			"/admin/invitations": {item, listedItems}, "/admin/roles": {item, listedItems},
			"/admin/scopes": {item, listedItems}, "/admin/registrations": {item, listedItems},
			"/account/apps": {item, listedItems}, "/admin/users/" + admin.ID(): {session, sessions},
			"/account/sessions": {session, sessions - 1}, // This browser's session has no button.
		} {
			var all []string
			for visit := visitor.Open(t, path); ; visit = visit.Follow(t, "Next page") {
				onPage := shown(visit, want.pattern)
				if all = append(all, onPage...); len(onPage) > 50 || len(all) > want.count {
					t.Fatalf("%s has %d items on a page, and %d so far", path, len(onPage), len(all))
				}
				if visit.Links(t)["Next page"] == "" {
					break
				}
			}
			expect.Equal(t, "the items of "+path, len(distinct(all)), want.count)
		}

		for _, list := range []string{"clients", "invitations", "roles", "scopes", "registrations"} {
			found := visitor.Open(t, "/admin/"+list+"?search=Item-217")
			expect.Equal(t, "a search of "+list, shown(found, item), []string{"item-217"})
			found = visitor.Open(t, "/admin/"+list+"?search=m-%251")
			expect.Equal(t, "a wildcard in "+list, len(shown(found, item)), 0)
			visitor.Open(t, "/admin/"+list+"?cursor=%00").Want(t, http.StatusBadRequest)
		}
		site.CreateClient(t, "tem", "--type cli")
		expect.Mentions(t, string(visitor.Open(t, "/admin/clients?search=tem").Body), `/clients/tem"`)
		expect.Mentions(t, visitor.Open(t, "/admin/roles/item-100/delete").Words(t), "item-149, and 70 more.")

		for _, list := range []string{"clients", "invitations"} {
			get := func(query string) *harness.Response { return admin.Call(t, "GET /api/admin/"+list+query, nil) }
			whole := get("")
			expect.Equal(t, "the fields without a limit", expect.DataMembers(t, whole), []string{list})
			expect.Equal(t, "the whole list", len(distinct(item.FindAllString(string(whole.Body), -1))), listedItems)
			first := get("?search=item-2&limit=15")
			last := get("?search=item-2&limit=15&cursor=" + url.QueryEscape(first.Text(t, "data", "next_cursor")))
			expect.Equal(t, "the fields of the last page", expect.DataMembers(t, last), []string{list})
			expect.Equal(t, "the last page",
				slices.DeleteFunc(distinct(item.FindAllString(string(last.Body), -1)),
					func(name string) bool { return name == "item-100" }), // Every client requires this role.
				[]string{"item-215", "item-216", "item-217", "item-218", "item-219"})
			for _, query := range []string{"?limit=1001", "?search=%ff", "?search=" + strings.Repeat("a", 401)} {
				get(query).Want(t, http.StatusBadRequest)
			}
		}
	})
}
