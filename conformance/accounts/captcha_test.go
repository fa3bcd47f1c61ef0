package accounts_test

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

var captchaOn = harness.Env{"LATCHKEY_CAPTCHA": "on", "LATCHKEY_EMAIL_LOGIN": "on"}

func wantCaptchaRefusal(t *testing.T, response *harness.Response, reason string) {
	t.Helper()
	expect.Mentions(t, response.WantError(t, http.StatusForbidden, "CAPTCHA_REQUIRED").Message, reason)
}

func TestEveryDialectRegistersOnlyWithAProofOfWork(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		server := site.Start(t, captchaOn)
		for _, d := range harness.Registrars {
			account := harness.StrongAccount()
			refused := server.Do(t, d.Register(account))
			message := d.WantRefusal(t, refused, http.StatusForbidden, "CAPTCHA_REQUIRED")
			expect.Mentions(t, message, server.Issuer+"/api/captcha")
			expect.Mentions(t, string(refused.Body), "CAPTCHA_REQUIRED")

			server.Do(t, server.Solved(t, d.Register(account))).Want(t, http.StatusCreated)
			d.SignIn(t, server, account)
		}
	})
}

// The test tries every documented route that needs no token, first on a replica without the captcha. A new route that
// registers or mails is therefore found without being listed here.
func TestNoAnonymousJSONRouteRegistersOrMailsWithoutAProofOfWork(t *testing.T) {
	for _, root := range []string{"standard", "rbac", "session"} {
		t.Run(root, func(t *testing.T) {
			site := harness.SQLite(t)
			site.Env["LATCHKEY_DIALECT"] = root
			open, guarded := site.Start(t, harness.Env{"LATCHKEY_EMAIL_LOGIN": "on"}), site.Start(t, captchaOn)
			harness.Standard.SignUp(t, open)
			known := harness.Standard.SignUp(t, open)
			effects := func() int {
				site.AwaitEmptyQueue(t)
				return site.Count(t, "users") + len(site.MailFiles(t))
			}
			found := 0
			for _, route := range guarded.Operations(t, "/") {
				if route.TakesBearer || route.Method == http.MethodGet {
					continue
				}
				for _, isKnown := range []bool{true, false} {
					request := func() harness.Request {
						a := harness.StrongAccount()
						if isKnown {
							a.Email = known.Email
						}
						return harness.Request{Method: route.Method, Path: route.Request("", "x").Path, JSON: object{
							"email": a.Email, "identifier": a.Email, "password": a.Password, "username": a.Username,
							"name": a.Name, "naam": a.Name, "firstName": "A", "lastName": "B",
						}}
					}
					before := effects()
					if open.Do(t, request()); effects() == before {
						continue
					}
					found, before = found+1, effects()
					expect.Mentions(t, string(guarded.Do(t, request()).Want(t, http.StatusForbidden).Body), "CAPTCHA_")
					expect.Equal(t, route.Path+" without a solution", effects(), before)
					if guarded.Do(t, guarded.Solved(t, request())); effects() == before {
						t.Errorf("%s does nothing with a solution", route.Path)
					}
				}
			}
			if found < 9 {
				t.Errorf("only %d routes were seen to register or mail", found)
			}
		})
	}
}

func TestASolutionWorksOnceOnAnyReplicaInAnySpelling(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		replicas := site.StartTogether(t, 2, captchaOn)
		solution := replicas[0].SolveCaptcha(t)
		responses := harness.Together(t, replicas, 12, func(int) harness.Request {
			return harness.Standard.Register(harness.NewAccount()).WithField(t, "altcha", solution.Encode())
		})
		expect.Statuses(t, responses, map[int]int{http.StatusCreated: 1, http.StatusForbidden: 11})
		expect.Equal(t, "users", site.Count(t, "users"), 1)

		forgot := fixture.ForgotRequest("someone@example.com")
		indented, err := json.MarshalIndent(solution, "", " ")
		must.Succeed(t, err)
		for _, spelling := range []string{solution.Encode() + "\n", base64.StdEncoding.EncodeToString(indented)} {
			wantCaptchaRefusal(t, replicas[1].Do(t, forgot.WithField(t, "altcha", spelling)), "already been used")
		}
		upper, unclosed := solution, solution
		upper.Challenge, unclosed.Salt = strings.ToUpper(solution.Challenge), strings.TrimSuffix(solution.Salt, "&")
		for _, changed := range []harness.CaptchaSolution{upper, unclosed} {
			wantCaptchaRefusal(t, replicas[1].Do(t, forgot.WithField(t, "altcha", changed.Encode())), "not valid")
		}

		// Another replica accepts a challenge, and a request that it refuses consumes the solution too.
		invalid := replicas[0].Solved(t, fixture.ForgotRequest("no address"))
		expect.Invalid(t, replicas[1].Do(t, invalid))
		wantCaptchaRefusal(t, replicas[0].Do(t, invalid), "already been used")
	})
}

func TestAChallengeAndAWrongSolutionWriteNothing(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		server := site.Start(t, captchaOn, harness.Env{"LATCHKEY_RATE_RESET": "3/1h", "LATCHKEY_RATE_REGISTER": "3/1h"})
		known := harness.NewAccount()
		server.Do(t, server.Solved(t, harness.Standard.Register(known))).Want(t, http.StatusCreated)
		before, right := site.State(t), server.SolveCaptcha(t)

		encode := func(text string) string { return base64.StdEncoding.EncodeToString([]byte(text)) }
		wrong := []string{
			"", "not base64", encode("null"), encode("{}"), encode("[]"), encode(`{"number":1e99}`),
			right.Encode() + strings.Repeat("\n", 2048),
		}
		for _, change := range []func(*harness.CaptchaSolution){
			func(s *harness.CaptchaSolution) { s.Number++ },
			func(s *harness.CaptchaSolution) { s.Signature = "" },
			func(s *harness.CaptchaSolution) { // The caller makes up a challenge that needs no work.
				s.Number, s.Challenge = -1, fmt.Sprintf("%x", sha256.Sum256([]byte(s.Salt+"-1")))
			},
			func(s *harness.CaptchaSolution) { s.Algorithm = "" },
			func(s *harness.CaptchaSolution) { s.Salt = strings.Replace(s.Salt, "expires=", "expires=9", 1) },
		} {
			changed := right
			change(&changed)
			wrong = append(wrong, changed.Encode())
		}
		for _, solution := range wrong {
			send := func(request harness.Request) string {
				response := server.Do(t, request.WithField(t, "altcha", solution))
				wantCaptchaRefusal(t, response, "/api/captcha")
				return string(response.Body)
			}
			expect.Equal(t, "a reset for a known address",
				send(fixture.ForgotRequest(known.Email)), send(fixture.ForgotRequest("nobody@example.com")))
			expect.Equal(t, "a registration of a known address",
				send(harness.Standard.Register(known)), send(harness.Standard.Register(harness.NewAccount())))
		}
		expect.Invalid(t, server.Do(t, fixture.ForgotRequest(known.Email).WithField(t, "altcha", right)))
		expect.Equal(t, "the database", site.State(t), before)
		server.Do(t, fixture.ForgotRequest(known.Email).WithField(t, "altcha", right.Encode())).Want(t, http.StatusOK)
	})
}

func TestAProofOfWorkFailsClosedWithoutTheDatabase(t *testing.T) {
	site := harness.Postgres(t)
	link := site.Link(t)
	server := site.Start(t, captchaOn)
	link.Cut()
	request := server.Solved(t, harness.Standard.Register(harness.NewAccount()))
	server.Do(t, request).WantError(t, http.StatusServiceUnavailable, "SERVICE_UNAVAILABLE")
	link.Restore()
	harness.Eventually(t, "the same solution works", func() bool {
		return server.Do(t, request).Status == http.StatusCreated
	})
}

func TestAltchasOwnSolverWorksFromAnotherOrigin(t *testing.T) {
	const app = "https://app.example.com"
	node := harness.NeedNode(t, "altcha-lib")
	server := harness.SQLite(t).Start(t, captchaOn, harness.Env{"LATCHKEY_CORS_ORIGINS": app})
	challenge := server.Do(t, harness.Request{Path: "/api/captcha"}.With("Origin", app)).Want(t, http.StatusOK).
		WantHeader(t, "Access-Control-Allow-Origin", app).WantHeader(t, "Cache-Control", "no-store")
	var solution string
	node.Run(t, "altcha.js", json.RawMessage(challenge.Body), &solution)
	server.Do(t, harness.Standard.Register(harness.NewAccount()).WithField(t, "altcha", solution)).
		Want(t, http.StatusCreated)
}

func TestTheCaptchaIsDocumentedOnlyIfItIsOn(t *testing.T) {
	site := harness.SQLite(t)
	off := site.Start(t)
	off.Get(t, "/api/captcha").WantError(t, http.StatusNotFound, "NOT_FOUND")
	expect.Omits(t, string(off.Get(t, "/openapi.json").Body), "altcha")
	off.Do(t, harness.Standard.Register(harness.NewAccount()).WithField(t, "altcha", 7)).Want(t, http.StatusCreated)

	document := site.Start(t, captchaOn).Get(t, "/openapi.json")
	for _, field := range []string{"email", "altcha"} {
		expect.Equal(t, field,
			document.Text(t, "components", "schemas", "ForgotPasswordRequest", "properties", field, "type"), "string")
	}
}
