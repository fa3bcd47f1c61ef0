package hooks_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestSeveralHooks(t *testing.T) {
	site := harness.SQLite(t)
	site.Env["LATCHKEY_REFRESH_GRACE"] = "0s"
	shop := site.CreateClient(t, "shop", fixture.UserGrants+"--trusted --claim plan=text:free --claim shop=text:1")
	wiki := site.CreateClient(t, "wiki", fixture.UserGrants)
	billing := addHook(t, site, "billing", "token", "--client", "shop", "--client", "latchkey-session")
	flags := addHook(t, site, "flags", "token", "--client", "shop", "--client", "latchkey-session", "--fail-open")
	server := site.Start(t)

	t.Run("metrics count each result", func(t *testing.T) {
		user := server.SignUp(t)
		for _, answer := range []string{goldPlan, denial, denial, "", "", ""} {
			billing.answer(user.Email, body(answer))
			server.Do(t, shop.Password(user))
		}
		metrics := server.Metrics(t)
		for result, want := range map[string]float64{"allowed": 1, "denied": 2, "failed": 3} {
			expect.Equal(t, result,
				metrics.Sum(t, "latchkey_hook_calls_total", `hook="billing"`, `result="`+result+`"`), want)
		}
		expect.Equal(t, "timed calls", metrics.Sum(t, "latchkey_hook_duration_seconds_count", `hook="flags"`), 6)
	})

	t.Run("the last ID's claim wins, also over the client's", func(t *testing.T) {
		user := server.SignUp(t)
		billing.answer(user.Email, body(`{"claims": {"plan": "gold", "beta": false}}`))
		flags.answer(user.Email, body(`{"claims": {"beta": true}}`))
		token := server.Grant(t, shop.Password(user)).AccessToken
		expect.Equal(t, "claims", claim(t, token, "plan")+claim(t, token, "beta")+claim(t, token, "shop"),
			`"gold"true"1"`)
	})

	t.Run("a hook that fails open is skipped if it fails, but not if it denies", func(t *testing.T) {
		user := server.SignUp(t)
		billing.answer(user.Email, body(goldPlan))
		for _, failure := range []http.HandlerFunc{body(`{"claims": {"beta": true, "sub": "1"}}`), silence} {
			flags.answer(user.Email, failure)
			token := server.Grant(t, shop.Password(user)).AccessToken
			expect.Equal(t, "claims", claim(t, token, "plan")+claim(t, token, "beta"), `"gold"`)
		}
		flags.answer(user.Email, body(denial))
		expect.InvalidGrant(t, server.Do(t, shop.Password(user)))
	})

	t.Run("other clients ask no hook, and go on while one hangs", func(t *testing.T) {
		user := server.SignUp(t)
		server.SignIn(t, user)
		server.Grant(t, wiki.Password(user))
		expect.Equal(t, "questions", len(billing.about(user.Email))+len(flags.about(user.Email)), 0)
		billing.answer(user.Email, whileAsked(server, wiki.Password(user)))
		harness.Eventually(t, "the wiki gets a token while the shop waits for its hook",
			func() bool { return server.Do(t, shop.Password(user)).Status == http.StatusOK })
	})

	t.Run("claims that do not fit in a token spend nothing", func(t *testing.T) {
		user := server.NewPerson(t)
		requests := []harness.Request{
			shop.Password(user.Account, "otp", user.Enroll(t).RecoveryCodes[0]),
		}
		other := server.SignUp(t)
		requests = append(requests, shop.Refresh(server.Grant(t, shop.Password(other)).RefreshToken),
			fixture.BearerPost(harness.Session.Base+"/api/auth/refresh", harness.Session.SignIn(t, server, other)))
		long := strings.Repeat("x", 4000)
		for _, email := range []string{user.Email, other.Email} {
			billing.answer(email, body(`{"claims": {"a": "`+long+`"}}`))
			flags.answer(email, body(`{"claims": {"b": "`+long+`"}}`))
		}
		for _, request := range requests {
			server.Do(t, request).Want(t, http.StatusServiceUnavailable)
		}
		server.AwaitLog(t, "too large for an 8 KB header")
		flags.answer(user.Email, body("{}"))
		flags.answer(other.Email, body("{}"))
		for _, request := range requests {
			server.Do(t, request).Want(t, http.StatusOK)
		}
	})
}

func TestConcurrentRequestsSpendACodeOnceDespiteAHook(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		addHook(t, site, "billing", "token", "--fail-open") // A busy machine must not fail a request.
		server := site.Start(t, harness.Env{"LATCHKEY_REFRESH_GRACE": "0s"})
		user := server.NewPerson(t)
		for _, request := range []harness.Request{
			fixture.LoginWithCode(harness.Standard, user.Account, user.Enroll(t).RecoveryCodes[0]),
			harness.RefreshRequest(user.RefreshToken),
		} {
			expect.Statuses(t,
				harness.Together(t, []*harness.Server{server}, 3, func(int) harness.Request { return request }),
				map[int]int{http.StatusOK: 1, http.StatusUnauthorized: 2})
		}
	})
}
