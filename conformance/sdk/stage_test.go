package sdk_test

import (
	"cmp"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/json"
	"maps"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

// resource is only a name: nothing connects to it.
const resource = fixture.OrdersAPI + "/v1"

// stage is one server, and the drivers that check its tokens.
type stage struct {
	site    *harness.Site
	server  *harness.Server
	gateway *harness.Gateway
	admin   harness.Person
	app     harness.Client
	drivers []driver
	// The gateway adds these keys to the server's JWKS. They sign the tokens that the server would never issue.
	key, rsaKey jose.JSONWebKey
}

// apis returns the options of the verifiers that each driver runs, by the name with which a case selects one.
func apis(issuer string, api harness.Client) map[string]options {
	all := map[string]options{
		"plain":    {},
		"resource": {Resource: resource, Scopes: []string{"profile", "email"}, APIKeys: true},
		"keys":     {Audiences: []string{fixture.OrdersAPI}, APIKeys: true},
		"dpop":     {Resource: resource, RequireDPoP: true},
		"strict":   {MaxStaleness: 5},
		"small":    {MaxRevocations: 1},
		"offline":  {Leeway: 60},
	}
	for name, o := range all {
		o.Issuer, o.Audiences = issuer, append(o.Audiences, issuer, issuer+"/compat")
		if name != "offline" {
			o.ClientID, o.ClientSecret = api.ID, api.Secret
		}
		all[name] = o
	}
	return all
}

func newStage(t *testing.T, site *harness.Site) *stage {
	node := harness.NeedPackage(t)
	s := &stage{site: site, key: newKey(t), rsaKey: jose.JSONWebKey{
		Key: must.Value(rsa.GenerateKey(rand.Reader, 2048)), KeyID: "rsa", Algorithm: "RS256",
	}}
	s.server, s.gateway = site.StartBehindGateway(t, harness.Env{"LATCHKEY_IMPERSONATION": "on"})
	s.gateway.Intercept(s.addKey)
	s.admin = s.server.NewPerson(t)
	s.app = site.CreateClient(t, "app", fixture.AllGrants+"--scope openid,email,orders:read,orders:write")
	all := apis(s.server.Issuer, site.CreateClient(t, "api",
		"--type api --api-keys --scope orders:read --audience "+fixture.OrdersAPI))
	s.drivers = append([]driver{startGoDriver(t, all)}, startJavaScriptDrivers(t, node, all)...)
	return s
}

func newKey(t *testing.T) jose.JSONWebKey {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must.Succeed(t, err)
	return jose.JSONWebKey{Key: key, KeyID: rand.Text(), Algorithm: "ES256"}
}

// addKey answers for the JWKS. It adds the stage's keys, and a key of a type that verifiers must skip.
func (s *stage) addKey(w http.ResponseWriter, r *http.Request) bool {
	if r.URL.Path != "/.well-known/jwks.json" {
		return false
	}
	var jwks struct {
		Keys []any `json:"keys"`
	}
	published, err := s.server.Try(harness.Request{Path: r.URL.Path})
	if err != nil || json.Unmarshal(published.Body, &jwks) != nil {
		return false
	}
	jwks.Keys = append(jwks.Keys, object{"kty": "future", "kid": "future"}, s.key.Public(), s.rsaKey.Public())
	_ = json.NewEncoder(w).Encode(jwks)
	return true
}

// sign makes a JWS. A nil value in the changes removes that member.
func sign(t *testing.T, key jose.JSONWebKey, header, payload, changes object) string {
	maps.Copy(payload, changes)
	maps.DeleteFunc(payload, func(_ string, value any) bool { return value == nil })
	signing := new(jose.SignerOptions)
	for name, value := range header {
		signing.WithHeader(jose.HeaderKey(name), value)
	}
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.SignatureAlgorithm(key.Algorithm), Key: key}, signing)
	must.Succeed(t, err)
	return must.Value(must.Value(signer.Sign(must.Value(json.Marshal(payload)))).CompactSerialize())
}

// payload returns the claims of a valid token.
func (s *stage) payload() object {
	now := time.Now().Unix()
	return object{
		"iss": s.server.Issuer, "aud": s.server.Issuer, "sub": "crafted", "client_id": "app", "jti": rand.Text(),
		"iat": now, "exp": now + 3600,
	}
}

// craft returns a correctly signed access token with the changes to its claims.
func (s *stage) craft(t *testing.T, changes object) string {
	return sign(t, s.key, object{"typ": "at+jwt"}, s.payload(), changes)
}

// credentials returns the headers for a request to a path.
type credentials func(path string) http.Header

func authorization(values ...string) credentials {
	return func(string) http.Header { return http.Header{"Authorization": values} }
}

func bearer(token string) credentials { return authorization("Bearer " + token) }

// withProof sends a token with a new DPoP proof, which has the changes to its claims.
func withProof(t *testing.T, token string, key jose.JSONWebKey, changes object) credentials {
	return func(path string) http.Header {
		hash := sha256.Sum256([]byte(token))
		proof := sign(t, key, object{"typ": "dpop+jwt", "jwk": key.Public()}, object{
			"jti": rand.Text(), "htm": "GET", "htu": fixture.OrdersAPI + path, "iat": time.Now().Unix(),
			"ath": fixture.Encode(hash[:]),
		}, changes)
		return http.Header{"Authorization": {"DPoP " + token}, "Dpop": {proof}}
	}
}

// outcome is a status, and words that the error's description must have.
type outcome struct {
	status int
	words  string
}

var (
	accepted    = outcome{http.StatusOK, ""}
	invalid     = outcome{http.StatusUnauthorized, "is invalid"}
	revoked     = outcome{http.StatusUnauthorized, "revoked"}
	unavailable = outcome{http.StatusServiceUnavailable, "cannot be checked now"}
)

func unauthorized(words string) outcome { return outcome{http.StatusUnauthorized, words} }

func forbidden(words string) outcome { return outcome{http.StatusForbidden, words} }

func (o outcome) matches(got answer) bool {
	return got.Status == o.status && strings.Contains(got.Description, o.words)
}

// check is one request, which every driver must answer alike.
type check struct {
	// api is "plain" by default, and route is "/any".
	api, route string
	send       credentials
	want       outcome
	// eventually repeats the request until it has the outcome.
	eventually bool
	// caller is who the claims must name, if it is set.
	caller *caller
}

// caller has the claims that say who sent a request. Actors are joined by spaces.
type caller struct{ UserID, OrgID, APIKeyID, Actors string }

// run returns Go's answer, with which the other drivers' answers must agree in every field.
func (s *stage) run(t *testing.T, c check) (first answer) {
	t.Helper()
	for i, d := range s.drivers {
		path := d.path(cmp.Or(c.api, "plain"), cmp.Or(c.route, "/any"))
		var got answer
		harness.Eventually(t, path+" answers "+cmp.Or(c.want.words, "as it should"), func() bool {
			got = d.get(t, path, c.send(path))
			// On a busy machine, the search for an unknown key can time out.
			return c.want.matches(got) || !c.eventually && got.Status != http.StatusServiceUnavailable
		})
		if !c.want.matches(got) {
			t.Errorf("%s answered %d %q, want %v", path, got.Status, got.Description, c.want)
		}
		if c.caller != nil {
			expect.Equal(t, path+" names the caller",
				caller{got.UserID, got.Org.ID, got.APIKeyID, strings.Join(got.Actors, " ")}, *c.caller)
		}
		if i == 0 {
			first = got
		}
		expect.Equal(t, path+" against Go", string(must.Value(json.Marshal(got))),
			string(must.Value(json.Marshal(first))))
	}
	return first
}
