package dialects_test

import (
	"bytes"
	"encoding/json"
	"maps"
	"net/http"
	"strings"
	"testing"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

// resign changes a token's claims and signs it again, as anyone who knows the secret can. A nil value removes a claim.
func resign(t *testing.T, token string, algorithm jose.SignatureAlgorithm, secret string, changes object) string {
	t.Helper()
	var claims object
	must.Succeed(t, json.Unmarshal(harness.ParseJWT(t, token).Payload, &claims))
	maps.Copy(claims, changes)
	maps.DeleteFunc(claims, func(_ string, value any) bool { return value == nil })
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: algorithm, Key: []byte(secret)},
		new(jose.SignerOptions).WithType("JWT"))
	must.Succeed(t, err)
	payload, err := json.Marshal(claims)
	must.Succeed(t, err)
	signed, err := signer.Sign(payload)
	must.Succeed(t, err)
	text, err := signed.CompactSerialize()
	must.Succeed(t, err)
	return text
}

func TestSharedSecret(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		secret := harness.NewSecret() + harness.NewSecret()
		client := site.CreateClient(t, "backend", fixture.AllGrants)
		ringed := fixture.NewStage(t, site, harness.Standard)
		s := ringed
		s.Server = site.Start(t, harness.Env{"JWT_SECRET": secret})
		forge := func(t *testing.T, token string, changes object) string {
			t.Helper()
			return resign(t, token, jose.HS256, secret, changes)
		}
		member := harness.RBAC.SignUp(t, s.Server)

		for _, d := range harness.CompatDialects {
			s := s.In(d)
			t.Run(d.Name+"/a backend verifies the token, and nothing else takes it", func(t *testing.T) {
				token := s.SignIn(t, s.Server, s.Admin)
				signed, err := jwt.ParseSigned(token, []jose.SignatureAlgorithm{jose.HS256})
				must.Succeed(t, err)
				var claims harness.Claims
				must.Succeed(t, signed.Claims([]byte(secret), &claims))
				expect.Equal(t, "typ", harness.ParseJWT(t, token).Header.Type, "JWT")
				expect.Omits(t, string(harness.ParseJWT(t, token).Payload), `"aud"`)
				s.AcceptsToken(t, token)
				s.AcceptsToken(t, forge(t, token, nil))
				s.Server.Userinfo(t, token).Want(t, http.StatusUnauthorized)
				expect.Equal(t, "active", s.Server.Introspect(t, client, token).Active, false)
			})
			t.Run(d.Name+"/only HS256 under the secret counts", func(t *testing.T) {
				token := s.SignIn(t, s.Server, s.Admin)
				s.RefusesToken(t, s.SignIn(t, ringed.Server, s.Admin))
				s.RefusesToken(t, resign(t, token, jose.HS512, secret, nil))
				s.RefusesToken(t, resign(t, token, jose.HS256, harness.NewSecret(), nil))
				s.RefusesToken(t, fixture.Encode([]byte(`{"alg":"none","typ":"JWT"}`))+"."+strings.Split(token, ".")[1]+
					".")
				ringed.In(d).RefusesToken(t, token)
			})
			token := s.SignIn(t, s.Server, member)
			claims := harness.ParseJWT(t, token)
			for name, changes := range map[string]object{
				"another user":        {"sub": "1"},
				"another userId":      {"userId": 1},
				"another email":       {"email": s.Admin.Email},
				"a backdated email":   {"email": s.Admin.Email, "iat": 1},
				"a verified email":    {"email_verified": true},
				"a role":              {"role": "admin"},
				"roles":               {"roles": []string{"admin"}},
				"permissions":         {"permissions": []string{"user:read", "read:users"}},
				"roles of no time":    {"roles": []string{"admin"}, "rev": nil},
				"a longer life":       {"exp": claims.ExpiresAt + 60},
				"a later generation":  {"gen": claims.Generation + 1},
				"no session":          {"sid": nil},
				"an invented session": {"sid": fixture.Encode(make([]byte, 16))},
			} {
				t.Run(d.Name+"/forged with "+name, func(t *testing.T) {
					forged := forge(t, token, changes)
					s.RefusesToken(t, forged)
					if d.Name == "rbac" || d.Name == "session" {
						s.Server.Do(t, fixture.BearerPost(d.Base+"/api/auth/logout", forged)).
							Want(t, http.StatusUnauthorized)
					}
				})
			}
		}

		t.Run("a session cannot be carried to another dialect", func(t *testing.T) {
			standard := harness.Standard.SignIn(t, s.Server, s.Admin)
			expect.Equal(t, "standard's alg", harness.ParseJWT(t, standard).Header.Algorithm, "ES256")
			s.RefusesToken(t, forge(t, standard, nil))
			s.In(harness.Spring).RefusesToken(t, forge(t, standard, object{"client_id": "latchkey-spring", "aud": nil}))
		})
		t.Run("a genuine token outlives a change of roles, and has the new rights", func(t *testing.T) {
			token := harness.Spring.SignIn(t, s.Server, member)
			site.Run(t, "role", "grant", member.Email, "operator")
			s.In(harness.Spring).AcceptsToken(t, token)
			token = harness.Spring.SignIn(t, s.Server, member)
			site.Run(t, "role", "set", "operator", "audit:read")
			harness.Eventually(t, "the permission is gone", func() bool {
				return s.Server.Do(t, harness.Spring.WhoAmIRequest(token)).Status != http.StatusOK
			})
			s.In(harness.Spring).Refuses(t, harness.Spring.WhoAmIRequest(token), http.StatusForbidden, "")
		})
		t.Run("a genuine token outlives a change of email", func(t *testing.T) {
			account := s.SignUp(t, s.Server)
			token := harness.Minimal.SignIn(t, s.Server, account)
			s.Server.Do(t, harness.Request{
				Method: http.MethodPatch, Path: "/api/admin/users/" + harness.ParseJWT(t, token).Subject,
				Bearer: s.SignIn(t, s.Server, s.Admin),
				JSON:   object{"email": "new-" + account.Email, "email_verified": true},
			}).Want(t, http.StatusOK)
			expect.Equal(t, "email", s.Server.Do(t, harness.Minimal.WhoAmIRequest(token)).Text(t, "email"),
				"new-"+account.Email)
		})
		t.Run("an admin's token outlives a new permission", func(t *testing.T) {
			token := harness.RBAC.SignIn(t, s.Server, s.Admin)
			site.Run(t, "role", "set", "editor", "posts:write")
			harness.Eventually(t, "the admin has it", func() bool {
				return bytes.Contains(s.Server.Do(t, harness.RBAC.WhoAmIRequest(token)).Want(t, http.StatusOK).Body,
					[]byte("write:posts"))
			})
		})
	})
}
