package sdk_test

import (
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

type apiKey struct{ ID, Key string }

// newAPIKey creates a key for the user or the organisation at a path of the admin API.
func (s *stage) newAPIKey(t *testing.T, ownerPath, api string, scopes ...string) apiKey {
	body := object{"api": api, "name": "Test", "scopes": append([]string{}, scopes...)}
	return harness.Data[apiKey](t, s.admin.Call(t, "POST "+ownerPath+"/api-keys", body), http.StatusCreated)
}

func (s *stage) exchange(t *testing.T, key apiKey) string {
	return s.server.Grant(t, harness.Request{Path: "/oauth2/token", Form: harness.Form(
		"grant_type", "urn:ietf:params:oauth:grant-type:token-exchange", "subject_token", key.Key,
		"subject_token_type", "urn:ietf:params:oauth:token-type:access_token",
	)}).AccessToken
}

func (s *stage) apiKeyChecks(t *testing.T, orgID string) map[string]check {
	const orgPath = "/api/admin/orgs/acme"
	s.site.CreateClient(t, "billing", "--type api --api-keys --audience "+fixture.BillingAPI)
	user := s.member(t, "admin")
	own, ofOrg := s.newAPIKey(t, user.AdminPath(), "api", "orders:read"), s.newAPIKey(t, orgPath, "api")
	foreign, ended := s.newAPIKey(t, user.AdminPath(), "billing"), s.newAPIKey(t, orgPath, "api")
	s.admin.Must(t, "DELETE "+orgPath+"/api-keys/"+ended.ID, nil)
	asUser := &caller{UserID: user.ID(), APIKeyID: own.ID}
	asOrg := &caller{OrgID: orgID, APIKeyID: ofOrg.ID}
	usersKey, orgsKey := bearer(own.Key), bearer(ofOrg.Key)

	checks := map[string]check{}
	for name, c := range map[string]check{
		"a user's":               {send: usersKey, want: accepted, caller: asUser},
		"an organisation's":      {send: orgsKey, want: accepted, caller: asOrg},
		"a user's, exchanged":    {send: bearer(s.exchange(t, own)), want: accepted, caller: asUser},
		"an org's, exchanged":    {send: bearer(s.exchange(t, ofOrg)), want: accepted, caller: asOrg},
		"revoked":                {send: bearer(ended.Key), want: invalid},
		"for another API":        {send: bearer(foreign.Key), want: invalid},
		"another's, exchanged":   {send: bearer(s.exchange(t, foreign)), want: invalid},
		"not turned on":          {api: "plain", send: usersKey, want: invalid},
		"for another audience":   {api: "resource", send: usersKey, want: invalid},
		"the scope":              {route: "/scope", send: usersKey, want: accepted},
		"a missing scope":        {route: "/scope", send: orgsKey, want: forbidden("scope")},
		"another organisation":   {route: "/orgs/globex", send: orgsKey, want: forbidden("not for this")},
		"its user's org":         {route: "/orgs/acme", send: usersKey, want: forbidden("not for this")},
		"no permission in org":   {route: "/orgs/acme", send: orgsKey, want: forbidden("organisation permission")},
		"no second factor":       {route: "/mfa", send: usersKey, want: unauthorized("stronger")},
		"no sign-in":             {route: "/recent", send: usersKey, want: unauthorized("more recent")},
		"a token beside the key": {send: bearer(user.AccessToken), want: accepted},
	} {
		if c.api == "" {
			c.api = "keys"
		}
		checks["API key: "+name] = c
	}
	return checks
}

func (s *stage) testRevokedAPIKey(t *testing.T) {
	for _, owner := range []string{s.server.NewPerson(t).AdminPath(), "/api/admin/orgs/acme"} {
		key := s.newAPIKey(t, owner, "api")
		exchanged := bearer(s.exchange(t, key))
		s.run(t, check{api: "keys", send: bearer(key.Key), want: accepted})
		s.run(t, check{api: "keys", send: exchanged, want: accepted})
		s.admin.Must(t, "DELETE "+owner+"/api-keys/"+key.ID, nil)
		s.run(t, check{api: "keys", send: bearer(key.Key), want: invalid})
		s.run(t, check{api: "keys", send: exchanged, want: revoked, eventually: true})
	}
}

func (s *stage) testIntrospectionOutage(t *testing.T) {
	key := s.newAPIKey(t, "/api/admin/orgs/acme", "api")
	exchanged := bearer(s.exchange(t, key))
	var asked atomic.Int64
	defer s.gateway.Intercept(s.addKey)
	for _, failure := range []struct {
		status int
		body   string
	}{
		{http.StatusServiceUnavailable, `{"active":false}`},
		{http.StatusUnauthorized, `{"error":"invalid_client"}`},
		{http.StatusOK, `{}`},
		{http.StatusOK, `{"active":true,"sub":"1"}`},
	} {
		s.gateway.Intercept(func(w http.ResponseWriter, r *http.Request) bool {
			if r.URL.Path != "/oauth2/introspect" {
				return s.addKey(w, r)
			}
			asked.Add(1)
			w.WriteHeader(failure.status)
			_, _ = io.WriteString(w, failure.body)
			return true
		})
		s.run(t, check{api: "keys", send: bearer(key.Key), want: unavailable})
	}

	asked.Store(0)
	s.run(t, check{api: "keys", send: exchanged, want: accepted})
	wrongChecksum := key.Key[:len(key.Key)-1] + "0"
	if wrongChecksum == key.Key {
		wrongChecksum = key.Key[:len(key.Key)-1] + "1"
	}
	for _, mistyped := range []string{wrongChecksum, key.Key + "0", "lk_", "lk_" + strings.ToUpper(key.Key[3:])} {
		s.run(t, check{api: "keys", send: bearer(mistyped), want: invalid})
	}
	s.run(t, check{api: "resource", send: withProof(t, key.Key, newKey(t), nil), want: invalid})
	expect.Equal(t, "introspections for what cannot be a valid key", asked.Load(), 0)

	s.gateway.Intercept(s.addKey)
	s.run(t, check{api: "keys", send: bearer(key.Key), want: accepted})
}
