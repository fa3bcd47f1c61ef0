package conformance_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

// stage is one dialect on a running server whose first user exists.
type stage struct {
	harness.Dialect
	site   *harness.Site
	server *harness.Server
	admin  harness.Account
}

func newStage(t *testing.T, site *harness.Site, d harness.Dialect, env ...harness.Env) stage {
	t.Helper()
	server := site.Start(t, env...)
	return stage{Dialect: d, site: site, server: server, admin: harness.Standard.SignUp(t, server)}
}

func (s stage) in(d harness.Dialect) stage {
	s.Dialect = d
	return s
}

// pick returns the code of whichever dialect with codes this is.
func (s stage) pick(standard, session, rbac string) string {
	return map[string]string{"standard": standard, "session": session, "rbac": rbac}[s.Name]
}

func (s stage) refuses(t *testing.T, request harness.Request, status int, code string) string {
	t.Helper()
	return s.WantRefusal(t, s.server.Do(t, request), status, code)
}

func (s stage) refusesLogin(t *testing.T, account harness.Account) string {
	t.Helper()
	return s.refuses(t, s.Login(account), http.StatusUnauthorized, s.pick("UNAUTHORIZED", "INVALID_CREDENTIALS", "AUTH_001"))
}

func (s stage) refusesToken(t *testing.T, token string) {
	t.Helper()
	s.refuses(t, s.Ask(token), http.StatusUnauthorized, s.pick("UNAUTHORIZED", "TOKEN_INVALID", "AUTH_003"))
}

func (s stage) acceptsToken(t *testing.T, token string) {
	t.Helper()
	s.server.Do(t, s.Ask(token)).Want(t, http.StatusOK)
}

var dialectScenarios = map[string]func(*testing.T, stage){
	"its user logs in through every dialect and the password grant": func(t *testing.T, s stage) {
		account := s.SignUp(t, s.server)
		granted := s.server.Grant(t, harness.Client{ID: "app"}.Password(account))
		for _, other := range harness.Dialects {
			claims := harness.ParseJWT(t, other.SignIn(t, s.server, account))
			equal(t, other.Name+"'s sub", claims.Subject, harness.ParseJWT(t, granted.AccessToken).Subject)
			equal(t, other.Name+"'s email", claims.Email, account.Email)
		}
	},
	"its token verifies through the JWKS, with its life and audience": func(t *testing.T, s stage) {
		signed, err := jwt.ParseSigned(s.SignIn(t, s.server, s.admin), []jose.SignatureAlgorithm{jose.ES256})
		must.Succeed(t, err)
		var claims harness.Claims
		must.Succeed(t, signed.Claims(s.server.JWKS(t), &claims))
		audience := s.server.Issuer
		if s.Name != "standard" {
			audience += "/compat"
		}
		equal(t, "aud", claims.Audience, jwt.Audience{audience})
		equal(t, "client_id", claims.ClientID, "latchkey-"+s.Name)
		equal(t, "life", claims.ExpiresAt-claims.IssuedAt, int64(s.TokenLife.Seconds()))
	},
	"it accepts only its own tokens": func(t *testing.T, s stage) {
		own := s.SignIn(t, s.server, s.admin)
		s.acceptsToken(t, own)
		for _, other := range harness.Dialects {
			if other.Name != s.Name {
				s.in(other).refusesToken(t, own)
			}
		}
		s.server.Do(t, harness.Request{Path: "/api/admin/users", Bearer: own}).Want(t, verdict(s.Name == "standard"))
		s.refusesToken(t, s.server.Grant(t, harness.Client{ID: "app"}.Password(s.admin)).AccessToken)
		s.refusesToken(t, own[:len(own)-8])
		s.refuses(t, s.Ask(""), http.StatusUnauthorized, s.pick("UNAUTHORIZED", "TOKEN_INVALID", "AUTH_004"))
	},
	"a wrong password and an unknown user get one answer": func(t *testing.T, s stage) {
		equal(t, "the message", s.refusesLogin(t, s.admin.Mistyped()), s.refusesLogin(t, harness.StrongAccount()))
	},
	"only the right password learns that an account is disabled": func(t *testing.T, s stage) {
		account := s.SignUp(t, s.server)
		token := s.SignIn(t, s.server, account)
		s.site.Run(t, "user", "disable", account.Email)
		s.refusesToken(t, token)
		omits(t, s.refusesLogin(t, account.Mistyped()), "disabled")
		code := s.pick("UNAUTHORIZED", "INVALID_CREDENTIALS", "AUTH_006")
		mentions(t, s.refuses(t, s.Login(account), http.StatusUnauthorized, code), "disabled")
	},
	"a deleted user's token is refused": func(t *testing.T, s stage) {
		account := s.SignUp(t, s.server)
		token := s.SignIn(t, s.server, account)
		s.site.Run(t, "user", "delete", account.Email)
		status := http.StatusUnauthorized
		if s.Name == "standard" {
			status = http.StatusNotFound
		}
		s.refuses(t, s.Ask(token), status, s.pick("NOT_FOUND", "USER_NOT_FOUND", "AUTH_003"))
		s.refusesLogin(t, account)
	},
	"composition rules do not apply at login": func(t *testing.T, s stage) {
		account := harness.NewAccount()
		account.Password = "onlysmallletters"
		s.server.Register(t, account).Want(t, http.StatusCreated)
		s.SignIn(t, s.server, account)
	},
	"harmless variations change nothing": func(t *testing.T, s stage) {
		request := s.Login(s.admin).With("Content-Type", "application/json; charset=UTF-8")
		request.Path, request.JSON = request.Path+"/", nil
		request.Raw = fmt.Sprintf("\uFEFF"+`{"email": " %s ", "password": %q, "extra": [1]}`, strings.ToUpper(s.admin.Email), s.admin.Password)
		token := s.Token(t, s.server.Do(t, request).Want(t, http.StatusOK))
		s.server.Do(t, s.Ask("").With("Authorization", "bEARER "+token)).Want(t, http.StatusOK)
	},
	"bad requests are explained in its error body": func(t *testing.T, s stage) {
		path := s.Login(s.admin).Path
		for body, cause := range map[string]string{
			`{"email": `: "JSON", `[]`: "object", `{"password": 1}`: "string", `{"email": "\u0000"}`: "NUL",
			"{\"email\": \"\xff\"}": "UTF-8", `{}`: "required",
		} {
			mentions(t, s.refuses(t, harness.Request{Path: path, Raw: body}, http.StatusBadRequest, "VALIDATION_ERROR"), cause)
		}
		s.refuses(t, harness.Request{Path: path, Raw: padded("{}", maxBody+1)}, http.StatusRequestEntityTooLarge, "PAYLOAD_TOO_LARGE")
		s.refuses(t, harness.Request{Path: path}, http.StatusMethodNotAllowed, "METHOD_NOT_ALLOWED")
		s.refuses(t, harness.Request{Path: path + "-nowhere"}, http.StatusNotFound, "NOT_FOUND")
	},
}

var registrationScenarios = map[string]func(*testing.T, stage){
	"a taken email is refused in any spelling": func(t *testing.T, s stage) {
		account, status := harness.StrongAccount(), http.StatusConflict
		account.Email = " " + strings.ToUpper(s.admin.Email)
		if s.Name == "spring" {
			status = http.StatusBadRequest
		}
		s.refuses(t, s.Register(account), status, s.pick("CONFLICT", "", "AUTH_007"))
		s.refusesLogin(t, account)
	},
	"a new password follows its rule": func(t *testing.T, s stage) {
		for password, acceptedBy := range map[string]string{
			"Ab1!xyz": "", "Äb1!xyzw": "standard spring minimal rbac", "Ab12xyzw": "standard spring minimal",
			"ab1!xyzw": "standard spring", "AB1!XYZW": "standard spring", "Abc!xyzw": "standard spring",
		} {
			account := harness.NewAccount()
			account.Password = password
			if strings.Contains(acceptedBy, s.Name) {
				s.server.Do(t, s.Register(account)).Want(t, http.StatusCreated)
			} else {
				mentions(t, s.refuses(t, s.Register(account), http.StatusBadRequest, "VALIDATION_ERROR"), "password")
			}
		}
	},
}

func TestEveryDialect(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		site.CreateClient(t, "app", userGrants+"--public")
		s := newStage(t, site, harness.Standard)
		run := func(dialects []harness.Dialect, scenarios map[string]func(*testing.T, stage)) {
			for _, d := range dialects {
				for name, scenario := range scenarios {
					t.Run(d.Name+"/"+name, func(t *testing.T) {
						t.Parallel()
						scenario(t, s.in(d))
					})
				}
			}
		}
		run(harness.Dialects, dialectScenarios)
		run(harness.Registrars, registrationScenarios)
	})
}

func TestFaultsComeInEachDialectsBody(t *testing.T) {
	s := newStage(t, harness.SQLite(t), harness.Standard)
	s.site.SQL(t, "ALTER TABLE sessions RENAME TO mislaid")
	for _, d := range harness.Dialects {
		omits(t, s.in(d).refuses(t, d.Login(s.admin), http.StatusInternalServerError, "INTERNAL_ERROR"), "sessions")
	}
}
