package oauth_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

func pushRequest(f fixture.CodeFlow) harness.Request {
	request := f.Client.Post("/oauth2/par")
	request.Form = f.Query
	return request
}

func TestPushedRequests(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		o := fixture.NewOpenID(t, site)
		_, visitor := o.NewSignedInUser(t)
		flow := fixture.NewCodeFlow(o.App)
		pushed := func(t *testing.T, request harness.Request, clientID string) string {
			uri := o.Do(t, request).Want(t, http.StatusCreated).Text(t, "request_uri")
			expect.Omits(t, site.Dump(t), uri[len(uri)-30:])
			return "/oauth2/authorize?" + harness.Form("client_id", clientID, "request_uri", uri).Encode()
		}

		t.Run("works once, and nothing beside it counts", func(t *testing.T) {
			path := pushed(t, pushRequest(flow), o.App.ID) +
				"&scope=openid+email&state=other&redirect_uri=https://other.test"
			expect.Equal(t, "scope", o.Grant(t, flow.Redeem(flow.Code(t, visitor.Open(t, path)))).Scope, "openid")
			expect.ErrorPage(t, visitor.Open(t, path), http.StatusBadRequest, "request_uri")
			request := harness.Request{Path: pushed(t, pushRequest(flow), o.App.ID)}.With("Cookie", visitor.Cookies())
			responses := harness.Together(t, []*harness.Server{o.Server}, 6,
				func(int) harness.Request { return request })
			expect.Statuses(t, responses, map[int]int{http.StatusSeeOther: 1, http.StatusBadRequest: 5})
		})

		t.Run("belongs to the client that pushed it", func(t *testing.T) {
			o.Do(t, pushRequest(fixture.NewCodeFlow(o.Guest, "client_id", o.App.ID))).
				WantOAuthError(t, http.StatusBadRequest, "invalid_request")
			o.Do(t, pushRequest(flow).With("Authorization", "")).
				WantOAuthError(t, http.StatusUnauthorized, "invalid_client")
			expect.ErrorPage(t, visitor.Open(t, pushed(t, pushRequest(fixture.NewCodeFlow(o.Guest)), o.App.ID)),
				http.StatusBadRequest, "request_uri")
		})

		t.Run("keeps no secret, and expires", func(t *testing.T) {
			path := pushed(t, pushRequest(fixture.NewCodeFlow(o.App, "client_secret", o.App.Secret)).
				With("Authorization", ""), o.App.ID)
			expect.Omits(t, site.Dump(t), o.App.Secret)
			site.SQL(t, "UPDATE tickets SET expires_at = expires_at - $1", (91 * time.Second).Microseconds())
			expect.ErrorPage(t, visitor.Open(t, path), http.StatusBadRequest, "expired")
		})

		t.Run("is checked when it is pushed", func(t *testing.T) {
			for _, row := range [][]string{
				{"redirect_uri", "https://other.test", "invalid_request"}, {"code_challenge", "", "invalid_request"},
				{"request_uri", "urn:x", "invalid_request"}, {"scope", "admin", "invalid_scope"},
				{"request", "a.b.", "request_not_supported"},
			} {
				o.Do(t, pushRequest(fixture.NewCodeFlow(o.App, row[:2]...))).
					WantOAuthError(t, http.StatusBadRequest, row[2])
			}
		})
	})
}

// createPrivateKeyJWTClient registers a client for private_key_jwt, and returns its private key.
func createPrivateKeyJWTClient(t *testing.T, site *harness.Site, id, flags string) jose.JSONWebKey {
	t.Helper()
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must.Succeed(t, err)
	key := jose.JSONWebKey{Key: private, KeyID: "one"}
	public, err := json.Marshal(key.Public())
	must.Succeed(t, err)
	file := filepath.Join(site.WorkDir(), id+".json")
	must.Succeed(t, os.WriteFile(file, public, 0o600))
	expect.Equal(t, "secret", site.CreateClient(t, id, flags+" --jwks "+filepath.Base(file)).Secret, "")
	return key
}

func TestClientAssertions(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		key, otherKey := createPrivateKeyJWTClient(t, site, "keyed", fixture.CodeFlags+fixture.AllGrants),
			createPrivateKeyJWTClient(t, site, "other", fixture.AllGrants)
		server := site.Start(t)
		replicas := []*harness.Server{server, site.Start(t)}
		in := func(d time.Duration) *jwt.NumericDate { return jwt.NewNumericDate(time.Now().Add(d)) }
		fresh := func() jwt.Claims {
			return jwt.Claims{
				Issuer: "keyed", Subject: "keyed", Audience: jwt.Audience{server.Issuer}, ID: rand.Text(),
				Expiry: in(5 * time.Minute),
			}
		}
		sign := func(key jose.JSONWebKey, claims jwt.Claims) string {
			signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: key}, nil)
			must.Succeed(t, err)
			text, err := jwt.Signed(signer).Claims(claims).Serialize()
			must.Succeed(t, err)
			return text
		}
		asserted := func(request harness.Request, assertion string) harness.Request {
			fixture.Overlay(request.Form, []string{
				"client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
				"client_assertion", assertion,
			})
			return request
		}
		keyed := harness.Client{ID: "keyed"}
		refused := func(t *testing.T, request harness.Request) {
			t.Helper()
			server.Do(t, request).WantOAuthError(t, http.StatusUnauthorized, "invalid_client")
		}

		t.Run("each works once at any endpoint", func(t *testing.T) {
			for _, request := range []harness.Request{
				keyed.Credentials(), keyed.Revoke("x"), keyed.Introspect("x"), keyed.Post("/oauth2/device"),
				pushRequest(fixture.NewCodeFlow(keyed)),
			} {
				refused(t, request)
				for _, audience := range []string{"", "/oauth2/token", request.Path} {
					claims := fresh()
					claims.Audience[0] += audience
					if response := replicas[1].Do(t, asserted(request, sign(key, claims))); response.Status/100 != 2 {
						t.Errorf("%s", response)
					}
					refused(t, request)
				}
			}
		})

		t.Run("also in parallel, and a jti is its client's own", func(t *testing.T) {
			claims := fresh()
			request := asserted(keyed.Credentials(), sign(key, claims))
			responses := harness.Together(t, replicas, 8, func(int) harness.Request { return request })
			expect.Statuses(t, responses, map[int]int{http.StatusOK: 1, http.StatusUnauthorized: 7})
			claims.Issuer, claims.Subject = "other", "other"
			server.Grant(t, asserted(harness.Client{ID: "other"}.Credentials(), sign(otherKey, claims)))
		})

		for name, spoil := range map[string]func(*jwt.Claims){
			"no jti":         func(c *jwt.Claims) { c.ID = "" },
			"no exp":         func(c *jwt.Claims) { c.Expiry = nil },
			"expired":        func(c *jwt.Claims) { c.Expiry = in(-time.Minute) },
			"a distant exp":  func(c *jwt.Claims) { c.Expiry = in(2 * time.Hour) },
			"not yet valid":  func(c *jwt.Claims) { c.NotBefore = in(4 * time.Minute) },
			"no aud":         func(c *jwt.Claims) { c.Audience = nil },
			"another aud":    func(c *jwt.Claims) { c.Audience = jwt.Audience{"https://other.test"} },
			"another iss":    func(c *jwt.Claims) { c.Issuer = "other" },
			"another client": func(c *jwt.Claims) { c.Issuer, c.Subject = "other", "other" },
			"a NUL in sub":   func(c *jwt.Claims) { c.Subject = "keyed\x00" },
		} {
			t.Run(name, func(t *testing.T) {
				claims := fresh()
				spoil(&claims)
				refused(t, asserted(keyed.Credentials(), sign(key, claims)))
			})
		}

		t.Run("unsigned", func(t *testing.T) {
			payload := harness.ParseJWT(t, sign(key, fresh())).Payload
			refused(t, asserted(keyed.Credentials(),
				fixture.Encode([]byte(`{"alg":"none"}`))+"."+fixture.Encode(payload)+"."))
		})
	})
}

func TestPublicClientsCannotFillTheDatabase(t *testing.T) {
	site := harness.SQLite(t)
	public, app := site.CreateClient(t, "public", "--public "+fixture.CodeFlags),
		site.CreateClient(t, "app", fixture.CodeFlags)
	server := site.Start(t, harness.Env{"LATCHKEY_RATE_LOGIN": "1/1h"})
	for range 100 {
		server.Do(t, pushRequest(fixture.NewCodeFlow(public))).Want(t, http.StatusCreated)
		server.Do(t, public.Post("/oauth2/device")).Want(t, http.StatusOK)
	}
	for _, request := range []harness.Request{pushRequest(fixture.NewCodeFlow(public)), public.Post("/oauth2/device")} {
		server.Do(t, request).WantOAuthError(t, http.StatusTooManyRequests, "temporarily_unavailable")
	}
	expect.Equal(t, "tickets", site.Count(t, "tickets"), 200)
	server.Do(t, pushRequest(fixture.NewCodeFlow(app))).Want(t, http.StatusCreated)
}
