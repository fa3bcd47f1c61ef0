package dialects_test

import (
	"fmt"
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

var dialectScenarios = map[string]func(*testing.T, fixture.Stage){
	"its user logs in through every dialect and the password grant": func(t *testing.T, s fixture.Stage) {
		account := s.SignUp(t, s.Server)
		granted := s.Server.Grant(t, harness.Client{ID: "app"}.Password(account))
		for _, other := range harness.Dialects {
			claims := harness.ParseJWT(t, other.SignIn(t, s.Server, account))
			expect.Equal(t, other.Name+"'s sub", claims.Subject, harness.ParseJWT(t, granted.AccessToken).Subject)
			expect.Equal(t, other.Name+"'s email", claims.Email, account.Email)
		}
	},
	"its token verifies through the JWKS, with its life and audience": func(t *testing.T, s fixture.Stage) {
		signed, err := jwt.ParseSigned(s.SignIn(t, s.Server, s.Admin), []jose.SignatureAlgorithm{jose.ES256})
		must.Succeed(t, err)
		var claims harness.Claims
		must.Succeed(t, signed.Claims(s.Server.JWKS(t), &claims))
		audience := s.Server.Issuer
		if s.Name != "standard" {
			audience += "/compat"
		}
		expect.Equal(t, "aud", claims.Audience, jwt.Audience{audience})
		expect.Equal(t, "client_id", claims.ClientID, "latchkey-"+s.Name)
		expect.Equal(t, "life", claims.ExpiresAt-claims.IssuedAt, int64(s.TokenLife.Seconds()))
	},
	"it accepts only its own tokens": func(t *testing.T, s fixture.Stage) {
		own := s.SignIn(t, s.Server, s.Admin)
		s.AcceptsToken(t, own)
		for _, other := range harness.Dialects {
			if other.Name != s.Name {
				s.In(other).RefusesToken(t, own)
			}
		}
		s.Server.Do(t, harness.Request{Path: "/api/admin/users", Bearer: own}).
			Want(t, fixture.StatusFor(s.Name == "standard"))
		s.RefusesToken(t, s.Server.Grant(t, harness.Client{ID: "app"}.Password(s.Admin)).AccessToken)
		s.RefusesToken(t, own[:len(own)-8])
		s.Refuses(t, s.WhoAmIRequest(""), http.StatusUnauthorized, s.Pick("UNAUTHORIZED", "TOKEN_INVALID", "AUTH_004"))
	},
	"a wrong password and an unknown user get one answer": func(t *testing.T, s fixture.Stage) {
		expect.Equal(t, "the message", s.RefusesLogin(t, s.Admin.Mistyped()),
			s.RefusesLogin(t, harness.StrongAccount()))
	},
	"only the right password learns that an account is disabled": func(t *testing.T, s fixture.Stage) {
		account := s.SignUp(t, s.Server)
		token := s.SignIn(t, s.Server, account)
		s.Site.Run(t, "user", "disable", account.Email)
		s.RefusesToken(t, token)
		expect.Omits(t, s.RefusesLogin(t, account.Mistyped()), "disabled")
		code := s.Pick("UNAUTHORIZED", "INVALID_CREDENTIALS", "AUTH_006")
		expect.Mentions(t, s.Refuses(t, s.Login(account), http.StatusUnauthorized, code), "disabled")
	},
	"a deleted user's token is refused": func(t *testing.T, s fixture.Stage) {
		account := s.SignUp(t, s.Server)
		token := s.SignIn(t, s.Server, account)
		s.Site.Run(t, "user", "delete", account.Email)
		status := http.StatusUnauthorized
		if s.Name == "standard" {
			status = http.StatusNotFound
		}
		s.Refuses(t, s.WhoAmIRequest(token), status, s.Pick("NOT_FOUND", "USER_NOT_FOUND", "AUTH_003"))
		s.RefusesLogin(t, account)
	},
	"composition rules do not apply at login": func(t *testing.T, s fixture.Stage) {
		account := harness.NewAccount()
		account.Password = "onlysmallletters"
		s.Server.Register(t, account).Want(t, http.StatusCreated)
		s.SignIn(t, s.Server, account)
	},
	"harmless variations change nothing": func(t *testing.T, s fixture.Stage) {
		request := s.Login(s.Admin).With("Content-Type", "application/json; charset=UTF-8")
		request.Path, request.JSON = request.Path+"/", nil
		request.Raw = fmt.Sprintf("\uFEFF"+`{"email": " %s ", "password": %q, "extra": [1]}`,
			strings.ToUpper(s.Admin.Email), s.Admin.Password)
		token := s.Token(t, s.Server.Do(t, request).Want(t, http.StatusOK))
		s.Server.Do(t, s.WhoAmIRequest("").With("Authorization", "bEARER "+token)).Want(t, http.StatusOK)
	},
	"bad requests are explained in its error body": func(t *testing.T, s fixture.Stage) {
		path := s.Login(s.Admin).Path
		for body, cause := range map[string]string{
			`{"email": `: "JSON", `[]`: "object", `{"password": 1}`: "string", `{"email": "\u0000"}`: "NUL",
			"{\"email\": \"\xff\"}": "UTF-8", `{}`: "required",
		} {
			expect.Mentions(t, s.Refuses(t, harness.Request{Path: path, Raw: body}, http.StatusBadRequest,
				"VALIDATION_ERROR"), cause)
		}
		s.Refuses(t, harness.Request{Path: path, Raw: fixture.Padded("{}", fixture.MaxBody+1)},
			http.StatusRequestEntityTooLarge, "PAYLOAD_TOO_LARGE")
		s.Refuses(t, harness.Request{Path: path}, http.StatusMethodNotAllowed, "METHOD_NOT_ALLOWED")
		s.Refuses(t, harness.Request{Path: path + "-nowhere"}, http.StatusNotFound, "NOT_FOUND")
	},
}

var registrationScenarios = map[string]func(*testing.T, fixture.Stage){
	"a taken email is refused in any spelling": func(t *testing.T, s fixture.Stage) {
		account, status := harness.StrongAccount(), http.StatusConflict
		account.Email = " " + strings.ToUpper(s.Admin.Email)
		if s.Name == "spring" {
			status = http.StatusBadRequest
		}
		s.Refuses(t, s.Register(account), status, s.Pick("CONFLICT", "", "AUTH_007"))
		s.RefusesLogin(t, account)
	},
	"a new password follows its rule": func(t *testing.T, s fixture.Stage) {
		for password, acceptedBy := range map[string]string{
			"Ab1!xyz": "", "Äb1!xyzw": "standard spring minimal rbac", "Ab12xyzw": "standard spring minimal",
			"ab1!xyzw": "standard spring", "AB1!XYZW": "standard spring", "Abc!xyzw": "standard spring",
		} {
			account := harness.NewAccount()
			account.Password = password
			if strings.Contains(acceptedBy, s.Name) {
				s.Server.Do(t, s.Register(account)).Want(t, http.StatusCreated)
			} else {
				expect.Mentions(
					t, s.Refuses(t, s.Register(account), http.StatusBadRequest, "VALIDATION_ERROR"), "password")
			}
		}
	},
}

func TestEveryDialect(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		site.CreateClient(t, "app", fixture.UserGrants+"--public")
		s := fixture.NewStage(t, site, harness.Standard)
		run := func(dialects []harness.Dialect, scenarios map[string]func(*testing.T, fixture.Stage)) {
			for _, d := range dialects {
				for name, scenario := range scenarios {
					t.Run(d.Name+"/"+name, func(t *testing.T) {
						t.Parallel()
						scenario(t, s.In(d))
					})
				}
			}
		}
		run(harness.Dialects, dialectScenarios)
		run(harness.Registrars, registrationScenarios)
	})
}

func TestInternalErrorsUseEachDialectsFormat(t *testing.T) {
	s := fixture.NewStage(t, harness.SQLite(t), harness.Standard)
	s.Site.SQL(t, "ALTER TABLE sessions RENAME TO mislaid")
	for _, d := range harness.Dialects {
		expect.Omits(
			t, s.In(d).Refuses(t, d.Login(s.Admin), http.StatusInternalServerError, "INTERNAL_ERROR"), "sessions")
	}
}
