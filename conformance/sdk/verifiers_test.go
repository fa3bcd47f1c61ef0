package sdk_test

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

// Every case goes to Go's middleware, to the Express middleware and to the wrapper for fetch handlers. To test another
// kind of credential, add a table of checks, and a row to losses for each way in which it can end.
func TestTheGoAndJavaScriptVerifiersAgree(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		s := newStage(t, site)
		s.admin.Must(t, "PUT /api/admin/roles/author", fixture.PermissionsBody("post:write"))
		site.Run(t, "org", "role", "set", "admin", "invoice:read")
		orgID := harness.Printed[struct{ ID string }](t, site.Run(t, "org", "create", "--slug", "acme", "--json")).ID

		for _, table := range []map[string]check{
			s.headerChecks(t), s.tokenChecks(t), s.requirementChecks(t, orgID), s.dpopChecks(t),
			s.apiKeyChecks(t, orgID),
		} {
			for name, c := range table {
				t.Run(name, func(t *testing.T) { s.run(t, c) })
			}
		}
		for name, prepare := range s.losses() {
			t.Run(name, func(t *testing.T) {
				lost := prepare(t)
				s.run(t, check{send: bearer(lost.token), want: accepted})
				replacement := lost.revoke()
				s.run(t, check{send: bearer(lost.token), want: revoked, eventually: true})
				s.run(t, check{api: "offline", send: bearer(lost.token), want: accepted})
				if replacement != "" {
					s.run(t, check{send: bearer(replacement), want: accepted})
				}
			})
		}
		t.Run("too many revocations", func(t *testing.T) {
			s.run(t, check{api: "small", send: bearer(s.craft(t, nil)), want: unavailable, eventually: true})
		})
		t.Run("a revoked API key", s.testRevokedAPIKey)
		t.Run("an outage of introspection", s.testIntrospectionOutage)
		t.Run("an impersonation", s.testImpersonation)
		t.Run("keys", s.testKeys)
		t.Run("a refused cursor", s.testRefusedCursor)
		t.Run("an outage", s.testOutage)
	})
}

func (s *stage) headerChecks(t *testing.T) map[string]check {
	token, twice := s.craft(t, nil), outcome{http.StatusBadRequest, "exactly one"}
	return map[string]check{
		"no header":                 {send: authorization(), want: unauthorized("Send a bearer token")},
		"another scheme":            {send: authorization(`Digest a="b", c=d`), want: unauthorized("Send a bearer")},
		"an empty token":            {send: authorization("Bearer"), want: twice},
		"two headers":               {send: authorization("Bearer "+token, "Bearer "+token), want: twice},
		"lower case, more spaces":   {send: authorization("bearer   " + token), want: accepted},
		"DPoP without a resource":   {send: authorization("DPoP " + token), want: unauthorized("Send a bearer")},
		"no header, a resource":     {api: "resource", route: "/scope", send: authorization(), want: unauthorized("")},
		"no token, with a resource": {api: "resource", send: authorization("Bearer"), want: twice},
		"resource metadata":         {api: "resource", route: "/metadata", send: authorization(), want: accepted},
		"metadata with DPoP":        {api: "dpop", route: "/metadata", send: authorization(), want: accepted},
	}
}

func (s *stage) tokenChecks(t *testing.T) map[string]check {
	user, now := s.server.NewPerson(t), time.Now().Unix()
	openID := s.server.Grant(t, s.app.Password(user.Account, "scope", "openid email"))
	parts := strings.Split(s.craft(t, nil), ".")
	withHeader := func(header object) credentials { return bearer(sign(t, s.key, header, s.payload(), nil)) }
	signedBy := func(key any, algorithm, id string) credentials {
		jwk := jose.JSONWebKey{Key: key, Algorithm: algorithm, KeyID: id}
		return bearer(sign(t, jwk, object{"typ": "at+jwt", "kid": id}, s.payload(), nil))
	}
	with := func(changes object) credentials { return bearer(s.craft(t, changes)) }
	// The drivers must see the same claims, but not before the case runs, or the leeway could be over.
	expiring := sync.OnceValue(func() credentials { return with(object{"exp": time.Now().Unix() - 1}) })
	justExpired := func(path string) http.Header { return expiring()(path) }
	edited := parts[0] + "." + strings.Split(s.craft(t, object{"sub": "1"}), ".")[1] + "." + parts[2]
	actors := object{"sub": "second", "act": object{"sub": "first"}}
	unsigned := fixture.Encode([]byte(`{"alg":"none","typ":"at+jwt","kid":"`+s.key.KeyID+`"}`)) + "." + parts[1] + "."
	return map[string]check{
		"a user's token":          {send: bearer(user.AccessToken), want: accepted},
		"an app's token":          {send: bearer(openID.AccessToken), want: accepted},
		"a client's own token":    {send: bearer(s.server.Grant(t, s.app.Credentials()).AccessToken), want: accepted},
		"a refresh token":         {send: bearer(user.RefreshToken), want: invalid},
		"an ID token":             {send: bearer(openID.IDToken), want: invalid},
		"not a JWT":               {send: bearer("a.b.c"), want: invalid},
		"a space in the token":    {send: bearer(parts[0] + "." + parts[1] + ". " + parts[2]), want: invalid},
		"edited claims":           {send: bearer(edited), want: invalid},
		"alg none":                {send: bearer(unsigned), want: invalid},
		"RS256":                   {send: signedBy(s.rsaKey.Key, "RS256", "rsa"), want: accepted},
		"PS256":                   {send: signedBy(s.rsaKey.Key, "PS256", "rsa"), want: invalid},
		"another type of key":     {send: signedBy(s.key.Key, "ES256", "rsa"), want: invalid},
		"HS256":                   {send: signedBy(make([]byte, 32), "HS256", s.key.KeyID), want: invalid},
		"a wrong key":             {send: signedBy(newKey(t).Key, "ES256", s.key.KeyID), want: invalid},
		"an unknown key":          {send: signedBy(s.key.Key, "ES256", "future"), want: invalid},
		"another typ":             {send: withHeader(object{"typ": "JWT"}), want: invalid},
		"no typ":                  {send: withHeader(nil), want: invalid},
		"typ as a media type":     {send: withHeader(object{"typ": "Application/AT+JWT"}), want: accepted},
		"crit":                    {send: withHeader(object{"typ": "at+jwt", "crit": []string{"typ"}}), want: invalid},
		"over 8 KiB":              {send: with(object{"more": strings.Repeat("x", 7000)}), want: invalid},
		"another issuer":          {send: with(object{"iss": s.server.Issuer + "/"}), want: invalid},
		"another audience":        {send: with(object{"aud": s.server.Issuer + "/other"}), want: invalid},
		"one of two audiences":    {send: with(object{"aud": []string{"other", s.server.Issuer}}), want: accepted},
		"no jti":                  {send: with(object{"jti": nil}), want: invalid},
		"no exp":                  {send: with(object{"exp": nil}), want: invalid},
		"exp as text":             {send: with(object{"exp": "99999999999"}), want: invalid},
		"expired":                 {send: with(object{"exp": now - 1}), want: unauthorized("expired")},
		"expired, with leeway":    {api: "offline", send: justExpired, want: accepted},
		"issued a moment ahead":   {send: with(object{"iat": now + 30}), want: accepted},
		"issued in the future":    {send: with(object{"iat": now + 3600}), want: invalid},
		"not valid yet":           {send: with(object{"nbf": now + 3600}), want: invalid},
		"roles as text":           {route: "/role", send: with(object{"roles": "author"}), want: invalid},
		"actors":                  {send: with(object{"act": actors}), want: accepted},
		"a custom claim's locale": {send: with(object{"locale": 7}), want: accepted},
	}
}

// member returns a user with the server role author, and tokens for the organisation acme.
func (s *stage) member(t *testing.T, orgRole string) harness.Person {
	p := s.server.NewPerson(t)
	s.admin.Must(t, "PUT "+p.AdminPath()+"/roles", fixture.RolesBody("author"))
	s.site.Run(t, "org", "member", "add", "acme", p.Email, "--role", orgRole)
	refresh := harness.RefreshRequest(p.RefreshToken).WithField(t, "organization", "acme")
	tokens := harness.Data[harness.Tokens](t, s.server.Do(t, refresh), http.StatusOK)
	p.AccessToken, p.RefreshToken = tokens.AccessToken, tokens.RefreshToken
	return p
}

func (s *stage) requirementChecks(t *testing.T, orgID string) map[string]check {
	admin, member := bearer(s.member(t, "admin").AccessToken), bearer(s.member(t, "member").AccessToken)
	scoped := func(scope string) credentials {
		return bearer(s.server.Grant(t, s.app.Credentials("scope", scope)).AccessToken)
	}
	reader, writer := scoped("orders:read"), scoped("orders:write")
	careful := s.server.NewPerson(t)
	login := harness.Request{Path: "/api/auth/login", JSON: object{
		"identifier": careful.Email, "password": careful.Password, "otp": careful.Enroll(t).RecoveryCodes[0],
	}}
	twoFactors := bearer(harness.Data[harness.Tokens](t, s.server.Do(t, login), http.StatusOK).AccessToken)
	customOrg := bearer(s.craft(t, object{
		"org_id": orgID, "org_slug": "acme", "org_roles": []string{}, "org_permissions": []string{"invoice:read"},
	}))
	longAgo := bearer(s.craft(t, object{"auth_time": time.Now().Unix() - 3600}))
	return map[string]check{
		"the scope":                  {route: "/scope", send: reader, want: accepted},
		"another scope":              {route: "/scope", send: writer, want: forbidden("scope")},
		"another scope, challenged":  {api: "resource", route: "/scope", send: writer, want: forbidden("scope")},
		"the permission":             {route: "/permission", send: member, want: accepted},
		"no permission":              {api: "resource", route: "/permission", send: reader, want: forbidden("permis")},
		"the role":                   {route: "/role", send: member, want: accepted},
		"no role":                    {route: "/role", send: twoFactors, want: forbidden("role")},
		"the organisation's slug":    {route: "/orgs/acme", send: admin, want: accepted},
		"the organisation's ID":      {route: "/orgs/" + orgID, send: admin, want: accepted},
		"another organisation":       {route: "/orgs/globex", send: admin, want: forbidden("not for this")},
		"no organisation":            {route: "/orgs/acme", send: twoFactors, want: forbidden("not for this")},
		"no permission there":        {route: "/orgs/acme", send: member, want: forbidden("organisation permission")},
		"custom organisation claims": {route: "/orgs/acme", send: customOrg, want: forbidden("not for this")},
		"two factors":                {route: "/mfa", send: twoFactors, want: accepted},
		"one factor":                 {route: "/mfa", send: member, want: unauthorized("stronger")},
		"step-up with scopes":        {api: "resource", route: "/mfa", send: reader, want: unauthorized("stronger")},
		"a recent sign-in":           {route: "/recent", send: member, want: accepted},
		"an old sign-in":             {route: "/recent", send: longAgo, want: unauthorized("more recent")},
		"no sign-in":                 {route: "/recent", send: reader, want: unauthorized("more recent")},
	}
}

func (s *stage) dpopChecks(t *testing.T) map[string]check {
	key := newKey(t)
	request := s.app.Credentials().With("DPoP", withProof(t, "", key, object{
		"htm": "POST", "htu": s.server.Issuer + "/oauth2/token", "ath": nil,
	})("").Get("DPoP"))
	bound, unbound := s.server.Grant(t, request).AccessToken, s.craft(t, nil)
	proof := func(changes object) credentials { return withProof(t, bound, key, changes) }
	edited := func(edit func(http.Header)) credentials {
		return func(path string) http.Header {
			header := proof(nil)(path)
			edit(header)
			return header
		}
	}
	boundTo := func(private any, algorithm string) credentials {
		jwk := jose.JSONWebKey{Key: private, Algorithm: algorithm}
		thumbprint := fixture.Encode(must.Value(jwk.Thumbprint(crypto.SHA256)))
		return withProof(t, s.craft(t, object{"cnf": object{"jkt": thumbprint}}), jwk, nil)
	}
	withHeader := func(header object) credentials {
		return edited(func(h http.Header) { h.Set("DPoP", sign(t, key, header, object{}, nil)) })
	}
	respelt := func(path string) http.Header {
		return proof(object{"htu": "https://ORDERS.test:443/x/.." + strings.Replace(path, "any", "%61ny?q", 1)})(path)
	}
	replayed := func(path string) http.Header {
		header := proof(nil)(path)
		for _, d := range s.drivers {
			if strings.HasPrefix(path, "/"+d.name+"/") {
				d.get(t, path, header)
			}
		}
		return header
	}
	_, edKey, err := ed25519.GenerateKey(rand.Reader)
	must.Succeed(t, err)
	shortKey := must.Value(rsa.GenerateKey(rand.Reader, 1024))
	stranger := newKey(t)
	otherJWK := withHeader(object{"typ": "dpop+jwt", "jwk": stranger.Public()})

	checks := map[string]check{}
	for name, c := range map[string]check{
		"a proof":             {send: proof(nil), want: accepted},
		"an Ed25519 key":      {send: boundTo(edKey, "EdDSA"), want: accepted},
		"an RSA key":          {send: boundTo(s.rsaKey.Key, "PS256"), want: accepted},
		"a respelt URL":       {send: respelt, want: accepted},
		"a replay":            {send: replayed, want: unauthorized("used before")},
		"no proof":            {send: authorization("DPoP " + bound), want: unauthorized("is missing")},
		"two proofs":          {send: edited(func(h http.Header) { h.Add("DPoP", "x") }), want: unauthorized("one")},
		"not a JWT":           {send: edited(func(h http.Header) { h.Set("DPoP", "x") }), want: unauthorized("JWT")},
		"another typ":         {send: withHeader(object{"jwk": key.Public()}), want: unauthorized("typ")},
		"a private jwk":       {send: withHeader(object{"typ": "dpop+jwt", "jwk": key}), want: unauthorized("public")},
		"another jwk":         {send: otherJWK, want: unauthorized("not signed")},
		"a short RSA key":     {send: boundTo(shortKey, "RS256"), want: unauthorized("2,048")},
		"another key":         {send: withProof(t, bound, stranger, nil), want: invalid},
		"an unbound token":    {send: withProof(t, unbound, key, nil), want: invalid},
		"no jti":              {send: proof(object{"jti": nil}), want: unauthorized("jti")},
		"another method":      {send: proof(object{"htm": "POST"}), want: unauthorized("htm")},
		"another URL":         {send: proof(object{"htu": resource}), want: unauthorized("htu")},
		"an old proof":        {send: proof(object{"iat": time.Now().Unix() - 600}), want: unauthorized("iat")},
		"another token":       {send: proof(object{"ath": "other"}), want: unauthorized("ath")},
		"a bound bearer":      {send: bearer(bound), want: unauthorized("no bearer token")},
		"an empty cnf":        {send: bearer(s.craft(t, object{"cnf": object{}})), want: unauthorized("no bearer")},
		"bound, no resource":  {api: "plain", send: bearer(bound), want: unauthorized("no bearer token")},
		"required":            {api: "dpop", send: proof(nil), want: accepted},
		"required but bearer": {api: "dpop", send: bearer(unbound), want: unauthorized("Send a DPoP token")},
	} {
		if c.api == "" {
			c.api = "resource"
		}
		checks["DPoP: "+name] = c
	}
	return checks
}

// loss is a token, and a step that revokes it. The step returns a newer token that must still work, or "".
type loss struct {
	token  string
	revoke func() string
}

// losses has a row for each kind of entry in the revocation feed, except key.
func (s *stage) losses() map[string]func(t *testing.T) loss {
	ofUser := func(step func(t *testing.T, p harness.Person)) func(t *testing.T) loss {
		return func(t *testing.T) loss {
			p := s.server.NewPerson(t)
			s.admin.Must(t, "PUT /api/admin/roles/"+p.Username, fixture.PermissionsBody("post:write"))
			s.admin.Must(t, "PUT "+p.AdminPath()+"/roles", fixture.RolesBody(p.Username))
			tokens := s.server.Rotate(t, p.RefreshToken)
			p.AccessToken = tokens.AccessToken
			return loss{p.AccessToken, func() string {
				step(t, p)
				return s.server.Rotate(t, tokens.RefreshToken).AccessToken
			}}
		}
	}
	return map[string]func(t *testing.T) loss{
		"a revoked token": ofUser(func(t *testing.T, p harness.Person) { p.Must(t, "POST /api/auth/logout", nil) }),
		"a lost role": ofUser(func(t *testing.T, p harness.Person) {
			s.admin.Must(t, "PUT "+p.AdminPath()+"/roles", fixture.RolesBody("user"))
		}),
		"a role's lost permission": ofUser(func(t *testing.T, p harness.Person) {
			s.admin.Must(t, "PUT /api/admin/roles/"+p.Username, fixture.PermissionsBody())
		}),
		"a logout": func(t *testing.T) loss {
			p := s.server.NewPerson(t)
			return loss{p.AccessToken, func() string {
				s.server.Logout(t, p.AccessToken, p.RefreshToken).Want(t, http.StatusOK)
				return s.server.SignIn(t, p.Account).AccessToken
			}}
		},
		"a removed member": func(t *testing.T) loss {
			p := s.member(t, "member")
			return loss{p.AccessToken, func() string {
				s.site.Run(t, "org", "member", "remove", "acme", p.Email)
				return s.server.Rotate(t, p.RefreshToken).AccessToken
			}}
		},
		"a deleted client": func(t *testing.T) loss {
			doomed := s.site.CreateClient(t, "doomed", fixture.AllGrants)
			return loss{s.server.Grant(t, doomed.Credentials()).AccessToken, func() string {
				s.admin.Must(t, "DELETE /api/admin/clients/doomed", nil)
				return ""
			}}
		},
		"a machine's old slug": func(t *testing.T) loss {
			s.site.Run(t, "org", "create", "--slug", "old")
			machine := s.site.CreateClient(t, "machine", "--type service --org old --audience "+s.server.Issuer)
			return loss{s.server.Grant(t, machine.Credentials()).AccessToken, func() string {
				s.site.Run(t, "org", "edit", "old", "--slug", "new")
				return s.server.Grant(t, machine.Credentials()).AccessToken
			}}
		},
	}
}

func (s *stage) testImpersonation(t *testing.T) {
	web := s.site.CreateClient(t, "web", "--trusted --grant authorization_code --scope openid --redirect-uri "+
		fixture.AppCallback)
	user, visitor := s.server.NewPerson(t), s.server.NewVisitor(t)
	asked := s.admin.Call(t, "POST "+user.AdminPath()+"/impersonate", object{"reason": "A support case"})
	visitor.Open(t, harness.Data[struct{ URL string }](t, asked, http.StatusOK).URL)
	token := fixture.OpenID{Server: s.server}.Obtain(t, visitor, web, "scope", "openid").AccessToken
	s.run(t, check{send: bearer(token), want: accepted, caller: &caller{UserID: user.ID(), Actors: s.admin.ID()}})
}

// Revoking a key makes the server sign with the next one. The second revocation brings one that no verifier has seen.
func (s *stage) testKeys(t *testing.T) {
	for range 2 {
		old := s.admin.AccessToken
		s.admin.Must(t, "DELETE /api/admin/keys/"+fixture.SignerOf(t, old), nil)
		s.admin.Tokens = s.server.Rotate(t, s.admin.RefreshToken)
		s.run(t, check{send: bearer(s.admin.AccessToken), want: accepted})
		s.run(t, check{send: bearer(old), want: revoked, eventually: true})
	}
}

func (s *stage) testRefusedCursor(t *testing.T) {
	var snapshots atomic.Int64
	s.gateway.Intercept(func(w http.ResponseWriter, r *http.Request) bool {
		if r.URL.Query().Has("cursor") {
			w.WriteHeader(http.StatusBadRequest)
			return true
		}
		if r.URL.Path == "/oauth2/revocations" {
			snapshots.Add(1)
		}
		return s.addKey(w, r)
	})
	defer s.gateway.Intercept(s.addKey)
	// The first logout ends the long polls that were already waiting, so only a snapshot can bring the second.
	for range 2 {
		p := s.server.NewPerson(t)
		s.server.Logout(t, p.AccessToken, p.RefreshToken).Want(t, http.StatusOK)
		s.run(t, check{send: bearer(p.AccessToken), want: revoked, eventually: true})
	}
	expect.Equal(t, "a verifier has started again", snapshots.Load() > 0, true)
}

func (s *stage) testOutage(t *testing.T) {
	valid, gone := bearer(s.craft(t, nil)), s.server.NewPerson(t)
	s.server.Logout(t, gone.AccessToken, gone.RefreshToken).Want(t, http.StatusOK)
	s.run(t, check{api: "strict", send: bearer(gone.AccessToken), want: revoked, eventually: true})

	// A long poll hangs until its verifier gives up. Other requests get a 200 that is no page of the feed.
	s.gateway.Intercept(func(w http.ResponseWriter, r *http.Request) bool {
		if r.URL.Query().Has("wait") {
			<-r.Context().Done()
		}
		_, _ = io.WriteString(w, "{}")
		return true
	})
	s.run(t, check{api: "strict", send: valid, want: unavailable, eventually: true})
	s.run(t, check{api: "strict", route: "/ready", send: valid, want: outcome{status: http.StatusServiceUnavailable}})
	s.run(t, check{api: "strict", send: bearer(gone.AccessToken), want: revoked})
	s.run(t, check{send: bearer(sign(t, newKey(t), object{"typ": "at+jwt"}, s.payload(), nil)), want: unavailable})
	s.run(t, check{send: valid, want: accepted})

	s.gateway.Intercept(s.addKey)
	s.run(t, check{api: "strict", send: valid, want: accepted, eventually: true})
	s.run(t, check{api: "strict", route: "/ready", send: valid, want: accepted, eventually: true})
}
