package dialects_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestOneDialectHasTheRoot(t *testing.T) {
	for _, root := range []harness.Dialect{harness.Standard, harness.Session, harness.RBAC} {
		t.Run(root.Name, func(t *testing.T) {
			s := fixture.NewStage(t, harness.SQLite(t), root, harness.Env{"LATCHKEY_DIALECT": root.Name})
			for _, d := range []harness.Dialect{root, harness.Spring, harness.Minimal} {
				s.In(d).AcceptsToken(t, d.AtRoot().SignIn(t, s.Server, s.Admin))
			}
			for _, d := range harness.Dialects {
				d.SignIn(t, s.Server, s.Admin)
			}
			s.Server.Get(t, "/api/status").Want(t, http.StatusOK)
		})
	}
}

func TestCompatDialectsCanBeSwitchedOff(t *testing.T) {
	for _, setting := range []string{"off", "rbac,minimal"} {
		t.Run(setting, func(t *testing.T) {
			s := fixture.NewStage(t, harness.SQLite(t), harness.Standard, harness.Env{"LATCHKEY_COMPAT": setting})
			for _, d := range append([]harness.Dialect{harness.Spring.AtRoot(), harness.Minimal.AtRoot()},
				harness.CompatDialects...) {
				want := http.StatusNotFound
				if strings.Contains(setting, d.Name) {
					want = http.StatusOK
				}
				s.Server.Do(t, d.Login(s.Admin)).Want(t, want)
			}
			strayed := harness.Request{Path: "/api/auth/register", JSON: harness.Spring.Register(s.Admin).JSON}
			expect.Omits(t, string(s.Server.Do(t, strayed).Want(t, http.StatusBadRequest).Body), "hint")
		})
	}
}

func TestBadDialectSettingsStopStartUp(t *testing.T) {
	site := harness.SQLite(t)
	for name, env := range map[string]harness.Env{
		"LATCHKEY_DIALECT": {"LATCHKEY_DIALECT": "spring"},
		"LATCHKEY_COMPAT":  {"LATCHKEY_DIALECT": "rbac", "LATCHKEY_COMPAT": "off"},
		"JWT_SECRET":       {"JWT_SECRET": strings.Repeat("k", 31)},
		"JWT_EXPIRY":       {"JWT_EXPIRY": "soon"},
	} {
		fixture.FailedServe(t, site, env).WantFailure(t, name)
	}
}

func TestRegisterHintsAtTheDialectThatMatchesTheBody(t *testing.T) {
	server := harness.SQLite(t).Start(t)
	for _, d := range []harness.Dialect{harness.RBAC, harness.Spring} {
		response := server.Do(t, harness.Request{
			Path: "/api/auth/register", JSON: d.Register(harness.StrongAccount()).JSON,
		})
		expect.Invalid(t, response)
		expect.Mentions(t, response.Text(t, "error", "hint"), server.Issuer+d.Base)
	}
	expect.Omits(t, string(server.Register(t, harness.Account{Name: "Only"}).Body), "hint")
}

func TestJWTExpirySetsOnlyTheCompatTokenLifetime(t *testing.T) {
	for setting, seconds := range map[string]int64{"30d": 30 * 86400, "12h": 12 * 3600, "3600": 3600} {
		t.Run(setting, func(t *testing.T) {
			s := fixture.NewStage(t, harness.SQLite(t), harness.Standard, harness.Env{"JWT_EXPIRY": setting})
			for _, d := range harness.Dialects {
				token, want := d.SignIn(t, s.Server, s.Admin), seconds
				if d.Name == "standard" {
					want = 900
				}
				claims := harness.ParseJWT(t, token)
				expect.Equal(t, d.Name+"'s life", claims.ExpiresAt-claims.IssuedAt, want)
				s.In(d).AcceptsToken(t, token)
			}
		})
	}
}

func TestCompatTokensExpire(t *testing.T) {
	s := fixture.NewStage(t, harness.SQLite(t), harness.RBAC, harness.Env{"JWT_EXPIRY": "1"})
	refresh := harness.RefreshRequest(s.Server.Do(t, s.Login(s.Admin)).Text(t, "data", "refresh_token"))
	tokens := map[string]string{}
	for _, d := range harness.CompatDialects {
		tokens[d.Name] = d.SignIn(t, s.Server, s.Admin)
	}
	for _, d := range harness.CompatDialects {
		harness.AwaitExpiry(t, tokens[d.Name])
		s.In(d).Refuses(t, d.WhoAmIRequest(tokens[d.Name]), http.StatusUnauthorized,
			s.In(d).Pick("", "TOKEN_EXPIRED", "AUTH_002"))
	}
	s.Refuses(t, fixture.BearerPost("/compat/session/api/auth/refresh", tokens["session"]), http.StatusUnauthorized,
		"TOKEN_EXPIRED")
	refresh.Path = s.Base + refresh.Path
	s.Server.Do(t, refresh).Want(t, http.StatusOK)
}

func TestRaisingBcryptRoundsUpgradesAHashAtLogin(t *testing.T) {
	s := fixture.NewStage(t, harness.SQLite(t), harness.Minimal)
	hash := func() string { return s.Site.SQL(t, "SELECT password_hash FROM users")[0] }
	expect.Mentions(t, hash(), "$04$")
	server := s.Server.Restart(t, harness.Env{"BCRYPT_ROUNDS": "5"})
	s.SignIn(t, server, s.Admin)
	expect.Mentions(t, hash(), "$05$")
	s.SignIn(t, server, s.Admin)
}

func TestNoRegisterRouteSkipsRequiredVerification(t *testing.T) {
	s := fixture.NewStage(t, harness.SQLite(t), harness.Standard, harness.Env{
		"LATCHKEY_EMAIL_VERIFICATION": "required",
	})
	for _, d := range []harness.Dialect{harness.RBAC, harness.Spring, harness.Minimal} {
		account := harness.StrongAccount()
		for _, request := range []harness.Request{d.Register(account), d.Login(account)} {
			expect.Mentions(t, s.In(d).Refuses(t, request, http.StatusForbidden, "EMAIL_NOT_VERIFIED"), "verify")
		}
	}
	expect.Equal(t, "sessions", s.Site.Count(t, "sessions"), 0)
}

func TestClosedRegistrationHoldsInEveryDialect(t *testing.T) {
	s := fixture.NewStage(t, harness.SQLite(t), harness.Standard, harness.Env{"LATCHKEY_REGISTRATION": "closed"})
	for _, d := range harness.Registrars {
		expect.Mentions(
			t, s.In(d).Refuses(t, d.Register(harness.StrongAccount()), http.StatusForbidden, "FORBIDDEN"), "closed")
	}
}
