package dialects_test

import (
	"net/http"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

const listedOrigin = "https://app.test" // Nothing connects to this origin.

func refreshCookie(t *testing.T, response *harness.Response) *http.Cookie {
	t.Helper()
	expect.Omits(t, string(response.Body), "refresh_token")
	cookie, err := http.ParseSetCookie(response.Header.Get("Set-Cookie"))
	if err != nil {
		t.Fatalf("%s: %v", response, err)
	}
	return cookie
}

func cookieLogin(s fixture.Stage) harness.Request {
	request := s.Login(s.Admin)
	request.JSON = object{"email": s.Admin.Email, "password": s.Admin.Password, "cookie": true}
	return request
}

func withCookie(s fixture.Stage, route, bearer string, cookie *http.Cookie) harness.Request {
	return fixture.BearerPost(s.Base+s.Routes+route, bearer).With("Cookie", cookie.Name+"="+cookie.Value)
}

var cookieScenarios = map[string]func(*testing.T, fixture.Stage){
	"login, refresh and logout": func(t *testing.T, s fixture.Stage) {
		first := refreshCookie(t, s.Server.Do(t, cookieLogin(s)))
		if !first.HttpOnly || !first.Secure || first.Path != s.Base+s.Routes || first.MaxAge != 7*86400 ||
			first.Domain != "" {
			t.Errorf("the cookie has the wrong attributes: %+v", first)
		}
		response := s.Server.Do(t, withCookie(s, "/refresh", "", first))
		next, token := refreshCookie(t, response), s.Token(t, response)
		expect.Equal(t, "generation", harness.ParseJWT(t, next.Value).Generation,
			harness.ParseJWT(t, first.Value).Generation+1)
		s.AcceptsToken(t, token)
		cleared := refreshCookie(t, s.Server.Do(t, withCookie(s, "/logout", token, next)).Want(t, http.StatusOK))
		if cleared.MaxAge >= 0 || cleared.Name != next.Name || cleared.Path != next.Path {
			t.Errorf("logout leaves the cookie: %+v", cleared)
		}
		s.RefusesToken(t, token)
		s.Server.Do(t, withCookie(s, "/refresh", "", next)).Want(t, http.StatusUnauthorized)
	},
	"racing tabs get one successor": func(t *testing.T, s fixture.Stage) {
		request := withCookie(s, "/refresh", "", refreshCookie(t, s.Server.Do(t, cookieLogin(s))))
		responses := harness.Together(t, []*harness.Server{s.Server}, 4, func(int) harness.Request { return request })
		for _, response := range responses {
			expect.Equal(t, "successor", refreshCookie(t, response).Value, refreshCookie(t, responses[0]).Value)
		}
	},
	"a token from a body gains no grace by posing as a cookie": func(t *testing.T, s fixture.Stage) {
		cookie := refreshCookie(t, s.Server.Do(t, cookieLogin(s)))
		cookie.Value = s.Server.Do(t, s.Login(s.Admin)).WantHeader(t, "Set-Cookie", "").Text(t, "data", "refresh_token")
		spend := harness.RefreshRequest(cookie.Value)
		spend.Path = s.Base + spend.Path
		token := s.Token(t, s.Server.Do(t, spend))
		s.Server.Do(t, withCookie(s, "/refresh", "", cookie)).Want(t, http.StatusUnauthorized)
		s.RefusesToken(t, token)
	},
	"only its own and the listed origins may use it": func(t *testing.T, s fixture.Stage) {
		login := s.Server.Do(t, cookieLogin(s))
		cookie, token := refreshCookie(t, login), s.Token(t, login)
		for _, request := range []harness.Request{
			cookieLogin(s), withCookie(s, "/refresh", "", cookie), withCookie(s, "/logout", token, cookie),
		} {
			for _, foreign := range []harness.Request{
				request.With("Origin", "https://other.test"), request.With("Origin", "null"),
				request.With("Sec-Fetch-Site", "cross-site"), request.With("Sec-Fetch-Site", "same-site"),
			} {
				s.Server.Do(t, foreign).WantHeader(t, "Set-Cookie", "").WantError(t, http.StatusForbidden, "FORBIDDEN")
			}
		}
		cookie = refreshCookie(t, s.Server.Do(t, withCookie(s, "/refresh", "", cookie).With("Origin", s.Server.Issuer)))
		s.Server.Do(t, withCookie(s, "/refresh", "", cookie).With("Origin", listedOrigin).
			With("Sec-Fetch-Site", "cross-site")).
			Want(t, http.StatusOK).WantHeader(t, "Access-Control-Allow-Credentials", "true")
	},
}

func TestCookieMode(t *testing.T) {
	s := fixture.NewStage(t, harness.SQLite(t), harness.Standard, harness.Env{
		"LATCHKEY_ISSUER": "https://auth.test", "LATCHKEY_CORS_ORIGINS": listedOrigin,
	})
	for _, d := range []harness.Dialect{harness.Standard.AtRoot(), harness.RBAC} {
		for name, scenario := range cookieScenarios {
			t.Run(d.Name+"/"+name, func(t *testing.T) { scenario(t, s.In(d)) })
		}
	}
}

func TestCookieIsStrictByDefaultAndOpenToNoWildcard(t *testing.T) {
	s := fixture.NewStage(t, harness.SQLite(t), harness.Standard, harness.Env{"LATCHKEY_CORS_ORIGINS": "*"})
	cookie := refreshCookie(t, s.Server.Do(t, cookieLogin(s)))
	expect.Equal(t, "SameSite", cookie.SameSite, http.SameSiteStrictMode)
	s.Server.Do(t, withCookie(s, "/refresh", "", cookie).With("Origin", listedOrigin)).Want(t, http.StatusForbidden)
}
