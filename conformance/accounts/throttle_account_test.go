package accounts_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

// lockOut fails twenty logins, each from a different IP address.
func lockOut(t *testing.T, s fixture.Stage, account harness.Account) {
	t.Helper()
	for i := range 20 {
		repeat(t, s, 1, http.StatusUnauthorized,
			harness.Dialects[i%len(harness.Dialects)].Login(account.Mistyped()).From(freshIP()))
	}
}

func TestLockout(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		backend := site.CreateClient(t, "backend", fixture.UserGrants)
		s := fixture.NewStage(t, site, harness.Standard, defaultLimits)

		t.Run("known and unknown names lock alike", func(t *testing.T) {
			known, unknown := registerFromFreshIP(t, s), harness.StrongAccount()
			lockOut(t, s, known)
			lockOut(t, s, unknown)
			for _, d := range harness.Dialects {
				refusal := func(account harness.Account) string {
					account.Email = strings.ToUpper(account.Email)
					response := wantRetryAfter(t, s.Server.Do(t, d.Login(account).From(freshIP())), 15*time.Minute)
					return d.WantRefusal(t, response, http.StatusTooManyRequests,
						s.In(d).Pick("RATE_LIMIT_EXCEEDED", "RATE_LIMIT_EXCEEDED", "AUTH_006"))
				}
				expect.Equal(t, d.Name+"'s message", refusal(unknown), refusal(known))
			}
			s.Server.Login(t, known.Username, known.Password).Want(t, http.StatusTooManyRequests)
			expect.Omits(t, strings.ToLower(site.Dump(t)), unknown.Username)
		})
		t.Run("also under a spelling that only lower-casing makes the same", func(t *testing.T) {
			known, unknown := registerFromFreshIP(t, s), harness.StrongAccount()
			site.Run(t, "user", "edit", known.Email, "--email", "i"+known.Email)
			for _, account := range []harness.Account{known, unknown} {
				rest := account.Email
				account.Email, account.Username = "i"+rest, "i"+rest
				lockOut(t, s, account)
				repeat(t, s, 1, http.StatusTooManyRequests,
					s.Login(harness.Account{Email: "İ" + rest, Username: "İ" + rest, Password: "a wrong guess"}).
						From(freshIP()))
			}
		})
		t.Run("and under spellings of an international domain", func(t *testing.T) {
			known, unknown := registerFromFreshIP(t, s), harness.StrongAccount()
			site.Run(t, "user", "edit", known.Email, "--email", known.Username+"@bücher.example")
			for _, account := range []harness.Account{known, unknown} {
				account.Email = account.Username + "@bücher.example"
				lockOut(t, s, account)
				for domain, status := range map[string]int{
					"@xn--bcher-kva.example": 429, "@bücher。example": 401, "@bü\u00adcher.example": 401,
				} {
					repeat(t, s, 1, status, s.Login(harness.Account{
						Email: account.Username + domain, Password: "a wrong guess",
					}).From(freshIP()))
				}
			}
		})

		t.Run("the owner's address passes, under its own limit", func(t *testing.T) {
			owner, home, neighbour := registerFromFreshIP(t, s), freshIP(), freshIP()
			repeat(t, s, 1, http.StatusOK, s.Login(owner).From(home))
			repeat(t, s, 1, http.StatusOK, s.Login(s.Admin).From(neighbour))
			repeat(t, s, 1, http.StatusUnauthorized, s.Login(owner.Mistyped()).From(neighbour))
			for range 19 {
				repeat(t, s, 1, http.StatusUnauthorized, s.Login(owner.Mistyped()).From(freshIP()))
			}
			repeat(t, s, 1, http.StatusOK, s.Login(owner).From(home))
			repeat(t, s, 1, http.StatusTooManyRequests, s.Login(owner).From(neighbour))
			repeat(t, s, 5, http.StatusUnauthorized, s.Login(owner.Mistyped()).From(home))
			repeat(t, s, 1, http.StatusTooManyRequests, s.Login(owner).From(home))
		})
		t.Run("a proxy's or a confidential client's address is never known", func(t *testing.T) {
			owner, rack := registerFromFreshIP(t, s), freshIP()
			throughProxy, throughClient := s.Login(owner), backend.Password(owner).From(rack)
			repeat(t, s, 1, http.StatusOK, throughProxy)
			repeat(t, s, 1, http.StatusOK, throughClient)
			lockOut(t, s, owner)
			for _, request := range []harness.Request{throughProxy, throughClient, s.Login(owner).From(rack)} {
				repeat(t, s, 1, http.StatusTooManyRequests, request)
			}
		})
		t.Run("a new password lifts the lock", func(t *testing.T) {
			owner := registerFromFreshIP(t, s)
			lockOut(t, s, owner)
			owner.Password = harness.StrongAccount().Password
			site.Exec(t, harness.Command{Args: []string{"user", "set-password", owner.Email}, Stdin: owner.Password}).
				WantSuccess(t)
			repeat(t, s, 1, http.StatusOK, s.Login(owner).From(freshIP()))
		})

		s.Server.Stop(t)
		expect.Equal(t, "log lines that name the setting", strings.Count(s.Server.Log(), "LATCHKEY_RATE_ACCOUNT"), 1)
	})
}

func TestConfidentialClientIsLimitedPerUsername(t *testing.T) {
	site := harness.SQLite(t)
	backend, other := site.CreateClient(t, "backend", fixture.UserGrants),
		site.CreateClient(t, "other", fixture.UserGrants)
	s := fixture.NewStage(t, site, harness.Standard, harness.Env{"LATCHKEY_RATE_LOGIN": "1/15m"})
	victim := s.SignUp(t, s.Server)

	impostor := harness.Client{ID: backend.ID, Secret: harness.NewSecret()}
	repeat(t, s, 2, http.StatusUnauthorized, impostor.Password(victim.Mistyped()))
	expect.InvalidGrant(t, s.Server.Do(t, backend.Password(victim.Mistyped())))
	wantRetryAfter(t, s.Server.Do(t, backend.Password(victim)), 15*time.Minute)
	for _, unaffected := range []harness.Request{backend.Password(s.Admin), other.Password(victim), s.Login(victim)} {
		repeat(t, s, 1, http.StatusOK, unaffected)
	}

	const ceiling = 200
	for range ceiling - 1 {
		expect.InvalidGrant(t, s.Server.Do(t, backend.Password(harness.NewAccount())))
	}
	repeat(t, s, 1, http.StatusTooManyRequests, backend.Password(s.Admin))
	repeat(t, s, 1, http.StatusOK, other.Password(s.Admin))
}
