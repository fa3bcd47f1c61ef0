package apikeys_test

import (
	"net/http"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestNoKeyOutlivesARaceWithItsEnd(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		s := newStage(t, site)
		org := s.newOrg(t)
		// race sends end among requests for keys. The key from before it shows that end has had its effect.
		race := func(user harness.Person, path string, end harness.Request) {
			const requests, ending = 7, 3
			keys := []string{s.newKey(t, user, path).Key}
			responses := harness.Together(t, []*harness.Server{s.Server}, requests, func(i int) harness.Request {
				if i == ending {
					return end
				}
				return s.keyRequest(user, path)
			})
			responses[ending].Want(t, http.StatusOK)
			for _, response := range responses {
				if response.Status == http.StatusCreated {
					keys = append(keys, response.Text(t, "data", "key"))
				} else if response.Status >= http.StatusInternalServerError {
					t.Errorf("got %s", response)
				}
			}
			for _, key := range keys {
				expect.Equal(t, "active after "+end.Path, s.Introspect(t, s.api, key).Active, false)
			}
			expect.Equal(t, "stored keys", site.Count(t, "api_keys"), 0)
		}
		for range 2 {
			user := s.NewPerson(t)
			member := org.adminPath() + "/members/" + user.ID()
			race(s.setMember(t, org, user, "admin"), org.keys(),
				s.admin.Request("PUT "+member, fixture.RolesBody("member")))
			race(s.setMember(t, org, user, "admin"), org.keys(), s.admin.Request("DELETE "+member, nil))
			race(user, ownKeys,
				fixture.ChangePassword(harness.Standard, user.AccessToken, user.Password, harness.NewSecret()))
		}
	})
}
