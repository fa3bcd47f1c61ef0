package apikeys_test

import (
	"encoding/base64"
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/verifier"
)

func TestUsingKeys(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		newStage(t, site).run(t, map[string]func(stage, *testing.T){
			"claims": stage.claims, "another API": stage.anotherAPI, "forward auth": stage.forwardAuth,
			"the exchange": stage.exchangeForToken, "the server's own routes": stage.ownRoutes,
			"userinfo": stage.userinfo, "the access rule": stage.accessRule, "a lost role": stage.lostRole,
			"a new slug": stage.newSlug,
		})
	})
}

func (s stage) claims(t *testing.T) {
	org := s.newOrg(t)
	user := s.setMember(t, org, s.NewPerson(t), "owner")
	for _, c := range []struct {
		path, subject, userID string
		org                   organisation
		roles                 []string
	}{
		{ownKeys, user.ID(), user.ID(), organisation{}, []string{"user"}}, {org.keys(), org.ID, "", org, nil},
	} {
		key := s.newKey(t, user, c.path, "read", "roles")
		held := s.wantWorking(t, key.Key)
		for text, use := range map[string]string{held.key: "api_key", held.token: "access_token"} {
			expect.Equal(t, "token_use", s.Do(t, s.api.Introspect(text)).Text(t, "token_use"), use)
			got := s.verify(t, text)
			expect.Equal(t, c.path+" as "+use,
				[]any{got.Subject, got.UserID, organisation{got.OrgID, got.OrgSlug}, got.Roles, len(got.OrgRoles),
					got.APIKeyID, got.TokenID == key.ID, got.ClientID, got.Scopes, got.Methods, got.ACR, got.Email},
				[]any{c.subject, c.userID, c.org, c.roles, 0,
					key.ID, use == "api_key", "orders", []string{"read", "roles"}, []string{"api_key"}, "", ""})
		}
	}
	app := s.site.CreateClient(t, "app", fixture.UserGrants+"--audience "+s.audience)
	got := s.verify(t, s.Grant(t, app.Password(user.Account)).AccessToken)
	expect.Equal(t, "a user's token", []string{got.UserID, got.APIKeyID}, []string{user.ID(), ""})
}

func (s stage) anotherAPI(t *testing.T) {
	other := s.withAPI(t, "billing", "")
	key := s.newKey(t, s.NewPerson(t), ownKeys)
	held := s.wantWorking(t, key.Key)
	for _, text := range []string{held.key, held.token} {
		s.Do(t, other.api.Introspect(text)).WantJSON(t, http.StatusOK, `{"active": false}`)
		s.Do(t, other.forward(text, "")).Want(t, http.StatusUnauthorized)
		s.Do(t, harness.Request{Path: "/forward-auth", Bearer: text}).Want(t, http.StatusUnauthorized)
		s.Do(t, other.api.Revoke(text)).WantOAuthError(t, http.StatusBadRequest, "unauthorized_client")
	}
	s.Do(t, other.api.Post("/oauth2/token", exchangeParameters(key.Key)...)).
		WantOAuthError(t, http.StatusBadRequest, "invalid_request")
	// The second verifier has the right credentials, so only its own check of the audience refuses the key.
	for _, v := range []*verifier.Verifier{other.verifier, s.newVerifier(t, other.audience)} {
		_, err := v.Verify(t.Context(), key.Key)
		expect.Equal(t, "the verifier refuses the key", errors.Is(err, verifier.ErrInvalid), true)
	}
	s.wantWorking(t, key.Key)
}

func basic(password string) string {
	return "Basic " + base64.StdEncoding.EncodeToString([]byte("anyone:"+password))
}

func (s stage) forwardAuth(t *testing.T) {
	org := s.newOrg(t)
	user := s.setMember(t, org, s.NewPerson(t), "owner")
	own, shared := s.newKey(t, user, ownKeys, "read").Key, s.newKey(t, user, org.keys()).Key
	for _, request := range []harness.Request{
		s.forward(own, "&scope=read"), s.forward("", "&scope=read").With("Authorization", basic(own)),
	} {
		s.Do(t, request).Want(t, http.StatusOK).WantHeader(t, "X-Auth-User-Id", user.ID()).
			WantHeader(t, "X-Auth-Scope", "read").WantHeader(t, "X-Auth-Org-Id", "")
	}
	s.Do(t, s.forward(shared, "")).Want(t, http.StatusOK).WantHeader(t, "X-Auth-Subject", org.ID).
		WantHeader(t, "X-Auth-User-Id", "").WantHeader(t, "X-Auth-Org-Slug", org.Slug)
	s.Do(t, s.forward(own, "&scope=write")).Want(t, http.StatusForbidden)
	s.Do(t, s.forward(own, "&acr=mfa")).Want(t, http.StatusUnauthorized)
	for _, wrong := range []string{user.Password, own[:len(own)-1], strings.ToUpper(own)} {
		s.Do(t, s.forward("", "").With("Authorization", basic(wrong))).Want(t, http.StatusUnauthorized)
	}

	twice := must.Value(http.NewRequestWithContext(t.Context(), http.MethodGet, s.URL+s.forward("", "").Path, nil))
	twice.Header["Authorization"] = []string{basic(own), "Bearer unchecked"}
	response, err := s.HTTP.Do(twice)
	must.Succeed(t, err)
	defer response.Body.Close()
	expect.Equal(t, "the status for two headers", response.StatusCode, http.StatusUnauthorized)
}

func (s stage) exchangeForToken(t *testing.T) {
	key := s.newKey(t, s.NewPerson(t), ownKeys, "read", "write")
	whole := s.Grant(t, s.api.Post("/oauth2/token", exchangeParameters(key.Key)...))
	claims := harness.ParseJWT(t, whole.AccessToken)
	expect.Equal(t, "the token",
		[]any{whole.ExpiresIn, whole.Scope, whole.RefreshToken + whole.IDToken, claims.SessionID, len(claims.Audience)},
		[]any{int64(300), "read write", "", key.ID, 2})

	narrow := s.Grant(t, exchange(key.Key, "scope", "read", "resource", ordersV2)).AccessToken
	got := s.Introspect(t, s.api, narrow)
	expect.Equal(t, "the narrowed token", []any{got.Scope, []string(got.Audience)}, []any{"read", []string{ordersV2}})
	s.Do(t, s.forward(narrow, "")).Want(t, http.StatusUnauthorized)
	for code, request := range map[string]harness.Request{
		"invalid_scope":   exchange(key.Key, "scope", "read roles"),
		"invalid_target":  exchange(key.Key, "resource", fixture.BillingAPI),
		"invalid_request": exchange(key.Key, "requested_token_type", "urn:ietf:params:oauth:token-type:id-jag"),
	} {
		s.Do(t, request).WantOAuthError(t, http.StatusBadRequest, code)
	}
	s.Do(t, harness.Client{ID: "orders", Secret: "wrong"}.Post("/oauth2/token", exchangeParameters(key.Key)...)).
		WantOAuthError(t, http.StatusUnauthorized, "invalid_client")

	gateway := s.site.CreateClient(t, "gateway",
		"--grant token_exchange --scope read,write --audience "+s.audience+" --exchange-to "+fixture.BillingAPI)
	expect.Mentions(t, s.Do(t, gateway.Post("/oauth2/token", exchangeParameters(whole.AccessToken)...)).
		WantOAuthError(t, http.StatusBadRequest, "invalid_request").Description, "API key")
	s.Do(t, gateway.Post("/oauth2/token", exchangeParameters(key.Key, "resource", fixture.BillingAPI)...)).
		WantOAuthError(t, http.StatusBadRequest, "invalid_target")

	s.Do(t, s.api.Revoke(whole.AccessToken)).Want(t, http.StatusOK)
	expect.Equal(t, "the revoked token is active", s.Introspect(t, s.api, whole.AccessToken).Active, false)
	s.awaitRevoked(t, whole.AccessToken)
	s.wantWorking(t, key.Key)
}

// ownRoutes uses the strongest key that can exist: an admin's, for an API with the issuer's own audience.
func (s stage) ownRoutes(t *testing.T) {
	s = s.withAPI(t, "lookalike", "--audience "+s.Issuer)
	held := s.wantWorking(t, s.newKey(t, s.admin, ownKeys, "roles").Key)
	var tried int
	for _, operation := range s.Operations(t, "/api/") {
		if operation.TakesBearer {
			tried++
			s.Do(t, operation.Request(held.key, "1")).Want(t, http.StatusUnauthorized)
			s.Do(t, operation.Request(held.token, "1")).Want(t, http.StatusUnauthorized)
		}
	}
	expect.Equal(t, "routes were tried", tried > 100, true)
	s.Login(t, s.admin.Email, held.key).Want(t, http.StatusUnauthorized)
}

func (s stage) userinfo(t *testing.T) {
	held := s.wantWorking(t, s.newKey(t, s.NewPerson(t), ownKeys, "roles").Key)
	s.Userinfo(t, held.key).Want(t, http.StatusUnauthorized)
	s.Userinfo(t, held.token).Want(t, http.StatusUnauthorized)
}

func (s stage) accessRule(t *testing.T) {
	org := s.newOrg(t)
	user := s.setMember(t, org, fixture.NewUserWith(t, s.Server, s.admin, "stock:count"), "owner")
	s = s.withAPI(t, "stock", "--require-role "+user.Username)
	outsider := s.NewPerson(t)
	s.Do(t, s.keyRequest(outsider, ownKeys)).Want(t, http.StatusForbidden)
	s.Do(t, s.keyRequest(s.admin, outsider.AdminPath()+"/api-keys")).Want(t, http.StatusConflict)

	own, shared := s.wantWorking(t, s.newKey(t, user, ownKeys).Key), s.wantWorking(t, s.newKey(t, user, org.keys()).Key)
	s.admin.Must(t, "PUT "+user.AdminPath()+"/roles", fixture.RolesBody("user"))
	s.wantEnded(t, own)
	s.wantRefused(t, shared)
	s.admin.Must(t, "PUT "+user.AdminPath()+"/roles", fixture.RolesBody(user.Username))
	own = s.wantWorking(t, own.key)
	s.wantWorking(t, shared.key)

	s.admin.Must(t, "PATCH /api/admin/clients/stock", object{"require_mfa": true})
	s.wantRefused(t, own)
	enrolled := s.PersonOf(t, user.Account)
	enrolled.Enroll(t)
	s.wantRefused(t, own) // Whoever made it had only the password.
	own = s.wantWorking(t, s.newKey(t, s.admin, enrolled.AdminPath()+"/api-keys").Key)
	s.admin.Must(t, "PATCH /api/admin/clients/stock", object{"api_keys": false})
	s.wantRefused(t, own)
}

func (s stage) lostRole(t *testing.T) {
	user := fixture.NewUserWith(t, s.Server, s.admin, "order:cancel")
	held := s.wantWorking(t, s.newKey(t, user, ownKeys, "roles").Key)
	expect.Equal(t, "permissions", s.verify(t, held.key).Permissions, []string{"order:cancel"})
	s.admin.Must(t, "PUT "+user.AdminPath()+"/roles", fixture.RolesBody("user"))
	expect.Equal(t, "permissions afterwards", len(s.verify(t, held.key).Permissions), 0)
	expect.Equal(t, "the token is active", s.Introspect(t, s.api, held.token).Active, false)
	s.awaitRevoked(t, held.token)
}

// newSlug matters because another organisation can take the old slug, which a token names.
func (s stage) newSlug(t *testing.T) {
	org := s.newOrg(t)
	held := s.wantWorking(t, s.newKey(t, s.admin, org.adminPath()+"/api-keys").Key)
	s.admin.Must(t, "PATCH "+org.adminPath(), object{"slug": org.Slug + "-2"})
	expect.Equal(t, "the token is active", s.Introspect(t, s.api, held.token).Active, false)
	s.awaitRevoked(t, held.token)
	expect.Equal(t, "the slug", s.verify(t, s.wantWorking(t, held.key).token).OrgSlug, org.Slug+"-2")
}

func TestAnOutageIsNoRefusal(t *testing.T) {
	site := harness.Postgres(t)
	link := site.Link(t)
	s := newStage(t, site)
	key := s.newKey(t, s.admin, ownKeys, "read").Key
	status := func(scope string) int {
		request := httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/", nil)
		response := httptest.NewRecorder()
		request.Header.Set("Authorization", "Bearer "+key)
		s.verifier.RequireScope(scope)(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})).
			ServeHTTP(response, request)
		return response.Code
	}
	expect.Equal(t, "statuses", []int{status("read"), status("write")}, []int{http.StatusOK, http.StatusForbidden})
	link.Cut()
	expect.Equal(t, "the status in an outage", status("read"), http.StatusServiceUnavailable)
	s.Do(t, s.forward(key, "")).Want(t, http.StatusServiceUnavailable)
	s.Do(t, exchange(key)).Want(t, http.StatusServiceUnavailable)
	link.Restore()
	harness.Eventually(t, "the key works again", func() bool { return status("read") == http.StatusOK })
}
