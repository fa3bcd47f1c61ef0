package conformance_test

import (
	"net/http"
	"testing"

	"github.com/latchkey/latchkey/conformance/harness"
)

const listedOrigin = "https://app.test" // only a name: nothing connects to it

func refreshCookie(t *testing.T, answer *harness.Answer) *http.Cookie {
	t.Helper()
	omits(t, string(answer.Body), "refresh_token")
	cookie, err := http.ParseSetCookie(answer.Header.Get("Set-Cookie"))
	if err != nil {
		t.Fatalf("%s: %v", answer, err)
	}
	return cookie
}

func (s stage) cookieLogin() harness.Request {
	request := s.Login(s.admin)
	request.JSON = object{"email": s.admin.Email, "password": s.admin.Password, "cookie": true}
	return request
}

func (s stage) withCookie(route, bearer string, cookie *http.Cookie) harness.Request {
	return bearerPost(s.Base+s.Routes+route, bearer).With("Cookie", cookie.Name+"="+cookie.Value)
}

var cookieScenarios = map[string]func(*testing.T, stage){
	"login, refresh and logout": func(t *testing.T, s stage) {
		first := refreshCookie(t, s.server.Do(t, s.cookieLogin()))
		if !first.HttpOnly || !first.Secure || first.Path != s.Base+s.Routes || first.MaxAge != 7*86400 || first.Domain != "" {
			t.Errorf("the cookie has the wrong attributes: %+v", first)
		}
		answer := s.server.Do(t, s.withCookie("/refresh", "", first))
		next, token := refreshCookie(t, answer), s.Token(t, answer)
		equal(t, "generation", harness.ParseJWT(t, next.Value).Generation, harness.ParseJWT(t, first.Value).Generation+1)
		s.acceptsToken(t, token)
		cleared := refreshCookie(t, s.server.Do(t, s.withCookie("/logout", token, next)).Want(t, http.StatusOK))
		if cleared.MaxAge >= 0 || cleared.Name != next.Name || cleared.Path != next.Path {
			t.Errorf("logout leaves the cookie: %+v", cleared)
		}
		s.refusesToken(t, token)
		s.server.Do(t, s.withCookie("/refresh", "", next)).Want(t, http.StatusUnauthorized)
	},
	"racing tabs get one successor": func(t *testing.T, s stage) {
		request := s.withCookie("/refresh", "", refreshCookie(t, s.server.Do(t, s.cookieLogin())))
		answers := harness.Together(t, []*harness.Server{s.server}, 4, func(int) harness.Request { return request })
		for _, answer := range answers {
			equal(t, "successor", refreshCookie(t, answer).Value, refreshCookie(t, answers[0]).Value)
		}
	},
	"a token from a body gains no grace by posing as a cookie": func(t *testing.T, s stage) {
		cookie := refreshCookie(t, s.server.Do(t, s.cookieLogin()))
		cookie.Value = s.server.Do(t, s.Login(s.admin)).WantHeader(t, "Set-Cookie", "").Text(t, "data", "refresh_token")
		spend := harness.RefreshRequest(cookie.Value)
		spend.Path = s.Base + spend.Path
		token := s.Token(t, s.server.Do(t, spend))
		s.server.Do(t, s.withCookie("/refresh", "", cookie)).Want(t, http.StatusUnauthorized)
		s.refusesToken(t, token)
	},
	"only its own and the listed origins may use it": func(t *testing.T, s stage) {
		login := s.server.Do(t, s.cookieLogin())
		cookie, token := refreshCookie(t, login), s.Token(t, login)
		for _, request := range []harness.Request{s.cookieLogin(), s.withCookie("/refresh", "", cookie), s.withCookie("/logout", token, cookie)} {
			for _, foreign := range []harness.Request{
				request.With("Origin", "https://other.test"), request.With("Origin", "null"),
				request.With("Sec-Fetch-Site", "cross-site"), request.With("Sec-Fetch-Site", "same-site"),
			} {
				s.server.Do(t, foreign).WantHeader(t, "Set-Cookie", "").WantError(t, http.StatusForbidden, "FORBIDDEN")
			}
		}
		cookie = refreshCookie(t, s.server.Do(t, s.withCookie("/refresh", "", cookie).With("Origin", s.server.Issuer)))
		s.server.Do(t, s.withCookie("/refresh", "", cookie).With("Origin", listedOrigin).With("Sec-Fetch-Site", "cross-site")).
			Want(t, http.StatusOK).WantHeader(t, "Access-Control-Allow-Credentials", "true")
	},
}

func TestCookieMode(t *testing.T) {
	s := newStage(t, harness.SQLite(t), harness.Standard, harness.Env{"LATCHKEY_ISSUER": "https://auth.test", "LATCHKEY_CORS_ORIGINS": listedOrigin})
	for _, d := range []harness.Dialect{harness.Standard.AtRoot(), harness.RBAC} {
		for name, scenario := range cookieScenarios {
			t.Run(d.Name+"/"+name, func(t *testing.T) { scenario(t, s.in(d)) })
		}
	}
}

func TestCookieIsStrictByDefaultAndOpenToNoWildcard(t *testing.T) {
	s := newStage(t, harness.SQLite(t), harness.Standard, harness.Env{"LATCHKEY_CORS_ORIGINS": "*"})
	cookie := refreshCookie(t, s.server.Do(t, s.cookieLogin()))
	equal(t, "SameSite", cookie.SameSite, http.SameSiteStrictMode)
	s.server.Do(t, s.withCookie("/refresh", "", cookie).With("Origin", listedOrigin)).Want(t, http.StatusForbidden)
}
