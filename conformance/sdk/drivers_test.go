package sdk_test

import (
	_ "embed"
	"encoding/json"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/verifier"
)

// options configure one verifier in each driver. Their JSON is the argument of createVerifier.
type options struct {
	Issuer         string   `json:"issuer"`
	Audiences      []string `json:"audiences,omitempty"`
	Resource       string   `json:"resource,omitempty"`
	Scopes         []string `json:"scopes,omitempty"`
	RequireDPoP    bool     `json:"requireDPoP,omitempty"`
	ClientID       string   `json:"clientId,omitempty"`
	ClientSecret   string   `json:"clientSecret,omitempty"`
	APIKeys        bool     `json:"apiKeys,omitempty"`
	MaxStaleness   int      `json:"maxStalenessSeconds,omitempty"`
	MaxRevocations int      `json:"maxRevocations,omitempty"`
	Leeway         int      `json:"leewaySeconds,omitempty"`
}

// driver serves the same routes for each verifier, at /DRIVER/API/ROUTE. A route answers with the token's claims.
type driver struct{ name, origin string }

// claims are a verified token's claims, under their JavaScript names.
type claims struct {
	Subject, UserID, ClientID, SessionID, TokenID, KeyThumbprint   string
	APIKeyID, ACR, Name, Username, Email, Locale                   string
	Audiences, Actors, Scopes, Roles, Permissions, Groups, Methods []string `json:",omitempty"`
	IssuedAt, ExpiresAt, AuthTime                                  int64
	EmailVerified                                                  bool
	Org                                                            orgClaims
}

type orgClaims struct {
	ID, Slug           string
	Roles, Permissions []string `json:",omitempty"`
}

//go:embed testdata/driver.js
var driverScript string

func startJavaScriptDrivers(t testing.TB, node harness.Node, apis map[string]options) []driver {
	address := harness.FreeAddress(t)
	_, port, err := net.SplitHostPort(address)
	must.Succeed(t, err)
	harness.StartProgram(t, node.Module(t, driverScript, port, string(must.Value(json.Marshal(apis)))), address)
	return []driver{{"express", "http://" + address}, {"fetch", "http://" + address}}
}

func startGoDriver(t testing.TB, apis map[string]options) driver {
	mux := http.NewServeMux()
	for api, o := range apis {
		v, err := verifier.New(t.Context(), verifier.Config{
			Issuer: o.Issuer, Audiences: o.Audiences, Resource: o.Resource, Scopes: o.Scopes,
			RequireDPoP: o.RequireDPoP, ClientID: o.ClientID, ClientSecret: o.ClientSecret, APIKeys: o.APIKeys,
			MaxStaleness: time.Duration(o.MaxStaleness) * time.Second, MaxRevocations: o.MaxRevocations,
			Leeway: time.Duration(o.Leeway) * time.Second, Logger: slog.New(slog.DiscardHandler),
		})
		must.Succeed(t, err)
		t.Cleanup(v.Close)
		for route, handler := range goRoutes(v) {
			mux.Handle("GET /go/"+api+route, handler)
		}
	}
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	return driver{"go", server.URL}
}

func goRoutes(v *verifier.Verifier) map[string]http.Handler {
	describe := http.HandlerFunc(describeClaims)
	inOrg := v.RequireOrg(func(r *http.Request) string { return r.PathValue("org") })
	return map[string]http.Handler{
		"/any":        v.Authenticate(describe),
		"/scope":      v.RequireScope("orders:read")(describe),
		"/permission": v.RequirePermission("post:write")(describe),
		"/role":       v.RequireRole("author")(describe),
		"/orgs/{org}": inOrg(v.RequireOrgPermission("invoice:read")(describe)),
		"/mfa":        v.RequireACR(verifier.MultiFactor)(describe),
		"/recent":     v.RequireMaxAge(10 * time.Minute)(describe),
		"/ready": http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			if v.Ready() != nil {
				w.WriteHeader(http.StatusServiceUnavailable)
			}
			_, _ = io.WriteString(w, "{}")
		}),
		"/metadata": http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			path, handler := v.Metadata()
			document := httptest.NewRecorder()
			handler.ServeHTTP(document, r)
			_ = json.NewEncoder(w).Encode(object{"path": path, "document": json.RawMessage(document.Body.Bytes())})
		}),
	}
}

func describeClaims(w http.ResponseWriter, r *http.Request) {
	c, _ := verifier.FromContext(r.Context())
	_ = json.NewEncoder(w).Encode(claims{
		Subject: c.Subject, UserID: c.UserID, ClientID: c.ClientID, SessionID: c.SessionID, TokenID: c.TokenID,
		KeyThumbprint: c.KeyThumbprint, ACR: c.ACR, Name: c.Name, Username: c.Username, Email: c.Email,
		Locale: c.Locale, Audiences: c.Audiences, Actors: c.Actors, Scopes: c.Scopes, Roles: c.Roles,
		Permissions: c.Permissions, Groups: c.Groups, Methods: c.Methods, EmailVerified: c.EmailVerified,
		IssuedAt: c.IssuedAt.Unix(), ExpiresAt: c.ExpiresAt.Unix(), AuthTime: max(c.AuthTime.Unix(), 0),
		Org:      orgClaims{ID: c.OrgID, Slug: c.OrgSlug, Roles: c.OrgRoles, Permissions: c.OrgPermissions},
		APIKeyID: c.APIKeyID,
	})
}

// answer is everything in a response on which the drivers must agree.
type answer struct {
	Status                int
	Challenge, RetryAfter string
	claims
	Code        string `json:"error"`
	Description string `json:"error_description"`
	// Path and Document are the resource metadata.
	Path     string
	Document object
}

func (d driver) path(api, route string) string { return "/" + d.name + "/" + api + route }

func (d driver) get(t testing.TB, path string, header http.Header) answer {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, d.origin+path, nil)
	must.Succeed(t, err)
	request.Header = header
	response, err := http.DefaultClient.Do(request)
	must.Succeed(t, err)
	defer response.Body.Close()
	got := answer{
		Status:    response.StatusCode,
		Challenge: response.Header.Get("WWW-Authenticate"), RetryAfter: response.Header.Get("Retry-After"),
	}
	if body := must.Value(io.ReadAll(response.Body)); json.Unmarshal(body, &got) != nil {
		t.Fatalf("%s answered %d %s", path, got.Status, body)
	}
	return got
}
