package accounts_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/harness"
)

const (
	allowOrigin = "Access-Control-Allow-Origin"
	ourOrigin   = "https://app.test"
)

func preflight(path, origin string) harness.Request {
	return harness.Request{Method: http.MethodOptions, Path: path, Header: headers{
		"Origin": origin, "Access-Control-Request-Method": http.MethodPost,
		"Access-Control-Request-Headers": "authorization,content-type",
	}}
}

func TestCORSByDefault(t *testing.T) {
	server := harness.SQLite(t).Start(t)
	for _, route := range []string{
		"GET /.well-known/openid-configuration", "GET /.well-known/oauth-authorization-server",
		"GET /.well-known/jwks.json",
		// These fail, because they carry no credentials.
		"POST /oauth2/token", "POST /oauth2/revoke", "GET /oauth2/userinfo",
	} {
		method, path, _ := strings.Cut(route, " ")
		server.Do(t, harness.Request{Method: method, Path: path, Header: headers{"Origin": ourOrigin}}).
			WantHeader(t, allowOrigin, "*").WantHeader(t, "Access-Control-Allow-Credentials", "")
	}
	for _, path := range []string{"/oauth2/token", "/oauth2/revoke", "/oauth2/userinfo"} {
		response := server.Do(t, preflight(path, ourOrigin)).Want(t, http.StatusNoContent).WantHeader(t, allowOrigin,
			"*")
		expect.Mentions(t, response.Header.Get("Access-Control-Allow-Headers"), "Authorization")
	}
	server.Do(t, preflight("/api/auth/login", ourOrigin)).WantHeader(t, allowOrigin, "")
}

func TestCORSForListedOrigins(t *testing.T) {
	server := harness.SQLite(t).Start(t, harness.Env{"LATCHKEY_CORS_ORIGINS": "http://localhost:3000, " + ourOrigin})
	fromOrigin := func(origin string) *harness.Response {
		return server.Do(t, harness.Request{Path: "/api/auth/me", Header: headers{"Origin": origin}}).
			Want(t, http.StatusUnauthorized)
	}
	for _, origin := range []string{ourOrigin, "http://localhost:3000"} {
		response := server.Do(t, preflight("/api/auth/login", origin)).Want(t, http.StatusNoContent).
			WantHeader(t, allowOrigin, origin)
		expect.Mentions(t, response.Header.Get("Access-Control-Allow-Methods"), http.MethodPost)
		expect.Mentions(t, response.Header.Get("Access-Control-Allow-Headers"), "Authorization")
		expect.Mentions(t, response.Header.Get("Access-Control-Allow-Headers"), "Content-Type")
		expect.Mentions(
			t, strings.Join(fromOrigin(origin).WantHeader(t, allowOrigin, origin).Header.Values("Vary"), ","), "Origin")
	}
	for _, origin := range []string{"https://other.test", ourOrigin + ".other.test", "http://app.test", "null"} {
		server.Do(t, preflight("/api/auth/login", origin)).WantHeader(t, allowOrigin, "")
		fromOrigin(origin).WantHeader(t, allowOrigin, "")
	}
}
