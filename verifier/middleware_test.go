package verifier_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/verifier"
)

func TestMiddleware(t *testing.T) {
	s := newIssuer()
	s.revoke(entry{Kind: "token", ID: "revoked"})
	elsewhere := s.config()
	elsewhere.Audiences = []string{"https://billing.test"}
	v, other, closed := start(t, s.config()), start(t, elsewhere), start(t, s.config())
	closed.Close()

	ok := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		claims, _ := verifier.FromContext(r.Context())
		fmt.Fprint(w, "user ", claims.UserID)
	})
	passOn := func(change func(*http.Request) *http.Request) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			v.Authenticate(ok).ServeHTTP(w, change(r))
		})
	}
	planted := passOn(func(r *http.Request) *http.Request {
		return r.WithContext(verifier.NewContext(r.Context(), &verifier.Claims{UserID: "1"}))
	})
	subrequest := passOn(func(r *http.Request) *http.Request {
		return httptest.NewRequestWithContext(r.Context(), http.MethodGet, "/", nil)
	})
	bearer := func(claims fields) []string { return []string{"Bearer " + s.key.sign(claims)} }
	good, plain := bearer(nil), v.Authenticate(ok)
	const bare = `Bearer realm="api"`

	for what, c := range map[string]struct {
		handler       http.Handler
		authorization []string
		status        int
		challengeEnd  string
	}{
		"a good token":        {plain, good, 200, ""},
		"any case and spaces": {plain, []string{"bEARER  " + s.key.sign(nil)}, 200, ""},
		"three demands": {
			v.RequireScope("orders:read")(v.RequireRole("editor")(v.RequirePermission("post:write")(ok))),
			good, 200, "",
		},
		"no token":               {plain, nil, 401, bare},
		"another scheme":         {plain, []string{"Basic YTpi"}, 401, bare},
		"a demand with no token": {v.RequireRole("editor")(ok), nil, 401, bare},
		"planted claims":         {planted, nil, 401, bare},
		"an inherited context":   {v.Authenticate(subrequest), good, 401, bare},
		"an empty token": {
			plain, []string{"Bearer"}, 400, `"invalid_request", error_description="Send exactly one bearer token"`,
		},
		"two tokens": {plain, append(bearer(nil), good...), 400, `one bearer token"`},
		"nonsense": {
			plain, []string{`Bearer "x`}, 401, `"invalid_token", error_description="The access token is invalid"`,
		},
		"another's verdict": {v.Authenticate(other.Authenticate(ok)), good, 401, `invalid"`},
		"expired":           {plain, bearer(fields{"exp": 1}), 401, `expired"`},
		"revoked":           {plain, bearer(fields{"jti": "revoked"}), 401, `revoked"`},
		"part of a scope": {
			v.RequireScope("orders")(ok), good, 403,
			`"insufficient_scope", error_description="The access token lacks a required scope", scope="orders"`,
		},
		"a scope as permission": {v.RequirePermission("orders:read")(ok), good, 403, `permission"`},
		"an inner demand":       {v.RequireRole("editor")(v.RequireRole("admin")(ok)), good, 403, `role"`},
		"unavailable":           {closed.Authenticate(ok), good, 503, ""},
	} {
		request, w := httptest.NewRequest(http.MethodGet, "/?access_token="+s.key.sign(nil), nil),
			httptest.NewRecorder()
		request.Header["Authorization"] = c.authorization
		c.handler.ServeHTTP(w, request)
		challenge := w.Header().Get("WWW-Authenticate")
		if w.Code != c.status || !strings.HasSuffix(challenge, c.challengeEnd) ||
			(challenge == "") != (c.challengeEnd == "") ||
			strings.Contains(w.Body.String(), "user 7") != (c.status == 200) ||
			(w.Header().Get("Retry-After") != "") != (c.status == 503) {
			t.Errorf("%s: got %d %v %s, want %d and a challenge that ends %s", what, w.Code, w.Header(), w.Body,
				c.status, c.challengeEnd)
		}
	}
}

func TestRequireScopePanicsOnWhatIsNoScope(t *testing.T) {
	v := start(t, newIssuer().config())
	for _, scope := range []string{"", "read write", `a"b`, "a\r\nb"} {
		func() {
			defer func() {
				if recover() == nil {
					t.Errorf("%q was taken for a scope", scope)
				}
			}()
			v.RequireScope(scope)
		}()
	}
}
