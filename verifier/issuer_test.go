package verifier_test

import (
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/verifier"
)

// These URLs are never dialled. The issuer is a RoundTripper, so that it runs on synctest's clock.
const (
	issuerURL = "https://auth.test"
	audience  = "https://orders.test"

	discoveryPath = "/.well-known/openid-configuration"
	keysPath      = "/jwks"
	feedPath      = "/feed"

	clientID, clientSecret = "orders api", "s3:cr+et%"
)

type fields = map[string]any

type entry struct {
	Kind       string `json:"kind"`
	ID         string `json:"id"`
	Generation int64  `json:"generation,omitzero"`
	ExpiresAt  int64  `json:"exp"`
}

type signingKey struct {
	id        string
	algorithm jose.SignatureAlgorithm
	private   any
}

func ecKey(id string) signingKey {
	return signingKey{id, jose.ES256, must.Value(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))}
}

func rsaKey(id string, bits int) signingKey {
	return signingKey{id, jose.RS256, must.Value(rsa.GenerateKey(rand.Reader, bits))}
}

func (k signingKey) public() jose.JSONWebKey {
	return jose.JSONWebKey{
		Key: k.private.(crypto.Signer).Public(), KeyID: k.id, Algorithm: string(k.algorithm), Use: "sig",
	}
}

// overlay applies changes to base. A nil value removes the field.
func overlay(base, changes fields) fields {
	maps.Copy(base, changes)
	maps.DeleteFunc(base, func(_ string, value any) bool { return value == nil })
	return base
}

func after(d time.Duration) int64 { return time.Now().Add(d).Unix() }

// sign returns a user's token that is valid for an hour. The given claims override the defaults.
func (k signingKey) sign(claims fields) string { return k.signWith(nil, claims) }

func (k signingKey) signWith(header, claims fields) string {
	options := new(jose.SignerOptions)
	for name, value := range overlay(fields{"typ": "at+jwt", "kid": k.id}, header) {
		options.WithHeader(jose.HeaderKey(name), value)
	}
	payload := must.Value(json.Marshal(overlay(fields{
		"iss": issuerURL, "aud": audience, "sub": "7", "client_id": "shop", "iat": after(0), "exp": after(time.Hour),
		"jti": "token-1", "sid": "session-1", "gen": 3, "rev": 5, "scope": "orders:read roles email",
		"roles": []string{"editor", "user"}, "permissions": []string{"post:read", "post:write"},
		"email": "ada@example.com", "email_verified": true,
	}, claims)))
	signer := must.Value(jose.NewSigner(jose.SigningKey{Algorithm: k.algorithm, Key: k.private}, options))
	return must.Value(must.Value(signer.Sign(payload)).CompactSerialize())
}

// issuer is a fake server for tests that inject failures or simulate hours. The conformance suite runs the verifier
// against the real server.
type issuer struct {
	key signingKey

	mu       sync.Mutex
	keys     []any
	entries  []entry
	pageSize int
	changed  chan struct{}
	faults   map[string]http.HandlerFunc
	requests map[string][]*http.Request
}

func newIssuer() *issuer {
	key := ecKey("first")
	return &issuer{
		key: key, keys: []any{key.public()}, pageSize: 2, changed: make(chan struct{}),
		faults: map[string]http.HandlerFunc{}, requests: map[string][]*http.Request{},
	}
}

func (s *issuer) client() *http.Client { return &http.Client{Transport: s} }

func (s *issuer) config() verifier.Config {
	return verifier.Config{
		Issuer: issuerURL, Audiences: []string{audience}, ClientID: clientID, ClientSecret: clientSecret,
		HTTPClient: s.client(), Logger: slog.New(slog.DiscardHandler),
	}
}

func (s *issuer) publish(keys ...any) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.keys = keys
}

// revoke adds entries, which by default last an hour.
func (s *issuer) revoke(entries ...entry) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, e := range entries {
		if e.ExpiresAt == 0 {
			e.ExpiresAt = after(time.Hour)
		}
		s.entries = append(s.entries, e)
	}
	close(s.changed)
	s.changed = make(chan struct{})
}

// fail makes handler serve the later requests for a path. A nil handler restores normal service.
func (s *issuer) fail(path string, handler http.HandlerFunc) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.faults[path] = handler
}

func respond(status int, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		fmt.Fprint(w, body)
	}
}

func neverRespond(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }

func (s *issuer) requestsTo(path string) []*http.Request {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.requests[path]
}

func (s *issuer) RoundTrip(r *http.Request) (*http.Response, error) {
	s.mu.Lock()
	s.requests[r.URL.Path] = append(s.requests[r.URL.Path], r)
	fault, jwks := s.faults[r.URL.Path], must.Value(json.Marshal(fields{"keys": s.keys}))
	s.mu.Unlock()
	w := httptest.NewRecorder()
	switch {
	case fault != nil:
		fault(w, r)
	case r.URL.Path == discoveryPath:
		fmt.Fprint(w, discovery(issuerURL, issuerURL+keysPath, issuerURL+feedPath))
	case r.URL.Path == keysPath:
		w.Header().Set("Cache-Control", "public, max-age=600")
		w.Header().Set("ETag", fmt.Sprintf(`"%x"`, sha256.Sum256(jwks)))
		http.ServeContent(w, r, "jwks.json", time.Time{}, strings.NewReader(string(jwks)))
	default:
		s.serveFeed(w, r)
	}
	if err := r.Context().Err(); err != nil {
		return nil, err
	}
	return w.Result(), nil
}

func discovery(issuer, keys, feed string) string {
	return string(
		must.Value(json.Marshal(fields{"issuer": issuer, "jwks_uri": keys, "revocation_feed_endpoint": feed})))
}

func (s *issuer) serveFeed(w http.ResponseWriter, r *http.Request) {
	if id, secret, _ := r.BasicAuth(); id != url.QueryEscape(clientID) || secret != url.QueryEscape(clientSecret) {
		w.WriteHeader(http.StatusUnauthorized)
		return
	}
	from, _ := strconv.Atoi(r.FormValue("cursor"))
	wait, _ := strconv.Atoi(r.FormValue("wait"))
	s.mu.Lock()
	defer s.mu.Unlock()
	if from > len(s.entries) {
		w.WriteHeader(http.StatusBadRequest)
		return
	}
	if changed := s.changed; from == len(s.entries) && wait > 0 {
		s.mu.Unlock()
		select {
		case <-changed:
		case <-time.After(time.Duration(wait) * time.Second):
		case <-r.Context().Done():
		}
		s.mu.Lock()
	}
	to := min(from+s.pageSize, len(s.entries))
	page := append([]entry{}, s.entries[min(from, to):to]...)
	_, _ = w.Write(must.Value(
		json.Marshal(fields{"entries": page, "cursor": strconv.Itoa(max(from, to)), "more": to < len(s.entries)})))
}

func start(t testing.TB, config verifier.Config) *verifier.Verifier {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel() // The background work must outlive this context.
	v, err := verifier.New(ctx, config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(v.Close)
	return v
}

func wantResult(t testing.TB, v *verifier.Verifier, what, token string, want error) {
	t.Helper()
	if claims, err := v.Verify(t.Context(), token); !errors.Is(err, want) || (claims == nil) == (err == nil) {
		t.Errorf("%s: got %+v and the error %v, want the error %v", what, claims, err, want)
	}
}
