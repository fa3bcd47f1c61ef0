package pages_test

import (
	"net/http"
	"slices"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/conformance/standin"
)

// This file teaches TestEveryFormMayBeSentTwiceOrLate about hooks, API keys and impersonation.

// addHook adds a hook for the fixture's own client, so that no other fixture depends on it.
func (s *formFixture) addHook() string {
	s.Admin.Call(s.t, "POST /api/admin/hooks",
		object{"id": s.name, "on": "token", "url": s.receiver.URL, "clients": []string{s.clientID()}}).
		Want(s.t, http.StatusCreated)
	return s.name
}

func (s *formFixture) hasHook() bool {
	return len(s.Site.SQL(s.t, "SELECT id FROM hooks WHERE id = $1", s.name)) > 0
}

func (s *formFixture) wantHookSignsWith(secret string) {
	s.t.Helper()
	s.Admin.Must(s.t, "POST /api/admin/hooks/"+s.name+"/test", object{})
	isSigned := func(d standin.Delivery) bool { return d.IsSignedWith(secret) }
	if !slices.ContainsFunc(s.receiver.Received("token"), isSigned) {
		s.t.Error("the hook does not sign with the secret")
	}
}

// addAPIKey gives a key to the user or the organisation at a path of the admin API.
func (s *formFixture) addAPIKey(owner string) string {
	return s.Admin.Call(s.t, "POST "+owner+"/api-keys", object{"api": s.api.ID}).
		Want(s.t, http.StatusCreated).Text(s.t, "data", "id")
}

func openAPIKeys(s *formFixture) (*harness.Visit, []string) {
	return s.visitor.Open(s.t, "/account/api-keys"), nil
}

func openNewAPIKey(s *formFixture) (*harness.Visit, []string) {
	return s.visitor.Open(s.t, "/account/api-keys/new?api="+s.api.ID), nil
}

func openOrgAPIKeys(s *formFixture) (*harness.Visit, []string) {
	return s.visitor.Open(s.t, "/orgs/"+s.org()+"/api-keys"), nil
}

func openNewOrgAPIKey(s *formFixture) (*harness.Visit, []string) {
	return s.visitor.Open(s.t, "/orgs/"+s.org()+"/api-keys/new?api="+s.api.ID), nil
}

func (s *formFixture) wantImpersonates(link string) {
	s.t.Helper()
	expect.Mentions(s.t, s.NewVisitor(s.t).Open(s.t, link).Words(s.t), "You are impersonating "+s.other().Email)
}
