package conformance_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/harness"
)

// lock fails twenty logins, each from another address.
func (s stage) lock(t *testing.T, account harness.Account) {
	t.Helper()
	for i := range 20 {
		s.repeat(t, 1, http.StatusUnauthorized, harness.Dialects[i%len(harness.Dialects)].Login(account.Mistyped()).From(freshAddress()))
	}
}

func TestLockout(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		backend := site.CreateClient(t, "backend", userGrants)
		s := newStage(t, site, harness.Standard, defaultLimits)

		t.Run("known and unknown names lock alike", func(t *testing.T) {
			known, unknown := s.newcomer(t), harness.StrongAccount()
			s.lock(t, known)
			s.lock(t, unknown)
			for _, d := range harness.Dialects {
				refusal := func(account harness.Account) string {
					account.Email = strings.ToUpper(account.Email)
					answer := wantRetryAfter(t, s.server.Do(t, d.Login(account).From(freshAddress())), 15*time.Minute)
					return d.WantRefusal(t, answer, http.StatusTooManyRequests, s.in(d).pick("RATE_LIMIT_EXCEEDED", "RATE_LIMIT_EXCEEDED", "AUTH_006"))
				}
				equal(t, d.Name+"'s message", refusal(unknown), refusal(known))
			}
			s.server.Login(t, known.Username, known.Password).Want(t, http.StatusTooManyRequests)
			omits(t, strings.ToLower(site.Dump(t)), unknown.Username)
		})
		t.Run("also under a spelling that only lower-casing makes the same", func(t *testing.T) {
			known, unknown := s.newcomer(t), harness.StrongAccount()
			site.Run(t, "user", "edit", known.Email, "--email", "i"+known.Email)
			for _, account := range []harness.Account{known, unknown} {
				rest := account.Email
				account.Email, account.Username = "i"+rest, "i"+rest
				s.lock(t, account)
				s.repeat(t, 1, http.StatusTooManyRequests, s.Login(harness.Account{Email: "İ" + rest, Username: "İ" + rest, Password: "a wrong guess"}).From(freshAddress()))
			}
		})
		t.Run("and under spellings of an international domain", func(t *testing.T) {
			known, unknown := s.newcomer(t), harness.StrongAccount()
			site.Run(t, "user", "edit", known.Email, "--email", known.Username+"@bücher.example")
			for _, account := range []harness.Account{known, unknown} {
				account.Email = account.Username + "@bücher.example"
				s.lock(t, account)
				for domain, status := range map[string]int{"@xn--bcher-kva.example": 429, "@bücher。example": 401, "@bü\u00adcher.example": 401} {
					s.repeat(t, 1, status, s.Login(harness.Account{Email: account.Username + domain, Password: "a wrong guess"}).From(freshAddress()))
				}
			}
		})

		t.Run("the owner's address passes, under its own limit", func(t *testing.T) {
			owner, home, neighbour := s.newcomer(t), freshAddress(), freshAddress()
			s.repeat(t, 1, http.StatusOK, s.Login(owner).From(home))
			s.repeat(t, 1, http.StatusOK, s.Login(s.admin).From(neighbour))
			s.repeat(t, 1, http.StatusUnauthorized, s.Login(owner.Mistyped()).From(neighbour))
			for range 19 {
				s.repeat(t, 1, http.StatusUnauthorized, s.Login(owner.Mistyped()).From(freshAddress()))
			}
			s.repeat(t, 1, http.StatusOK, s.Login(owner).From(home))
			s.repeat(t, 1, http.StatusTooManyRequests, s.Login(owner).From(neighbour))
			s.repeat(t, 5, http.StatusUnauthorized, s.Login(owner.Mistyped()).From(home))
			s.repeat(t, 1, http.StatusTooManyRequests, s.Login(owner).From(home))
		})
		t.Run("a proxy's or a confidential client's address is never known", func(t *testing.T) {
			owner, rack := s.newcomer(t), freshAddress()
			throughProxy, throughClient := s.Login(owner), backend.Password(owner).From(rack)
			s.repeat(t, 1, http.StatusOK, throughProxy)
			s.repeat(t, 1, http.StatusOK, throughClient)
			s.lock(t, owner)
			for _, request := range []harness.Request{throughProxy, throughClient, s.Login(owner).From(rack)} {
				s.repeat(t, 1, http.StatusTooManyRequests, request)
			}
		})
		t.Run("a new password lifts the lock", func(t *testing.T) {
			owner := s.newcomer(t)
			s.lock(t, owner)
			owner.Password = harness.StrongAccount().Password
			site.Exec(t, harness.Command{Args: []string{"user", "set-password", owner.Email}, Stdin: owner.Password}).WantSuccess(t)
			s.repeat(t, 1, http.StatusOK, s.Login(owner).From(freshAddress()))
		})

		s.server.Stop(t)
		equal(t, "log lines that name the setting", strings.Count(s.server.Log(), "LATCHKEY_RATE_ACCOUNT"), 1)
	})
}

func TestConfidentialClientIsLimitedPerUsername(t *testing.T) {
	site := harness.SQLite(t)
	backend, other := site.CreateClient(t, "backend", userGrants), site.CreateClient(t, "other", userGrants)
	s := newStage(t, site, harness.Standard, harness.Env{"LATCHKEY_RATE_LOGIN": "1/15m"})
	victim := s.SignUp(t, s.server)

	impostor := harness.Client{ID: backend.ID, Secret: harness.NewSecret()}
	s.repeat(t, 2, http.StatusUnauthorized, impostor.Password(victim.Mistyped()))
	invalidGrant(t, s.server.Do(t, backend.Password(victim.Mistyped())))
	wantRetryAfter(t, s.server.Do(t, backend.Password(victim)), 15*time.Minute)
	for _, unaffected := range []harness.Request{backend.Password(s.admin), other.Password(victim), s.Login(victim)} {
		s.repeat(t, 1, http.StatusOK, unaffected)
	}

	const ceiling = 200
	for range ceiling - 1 {
		invalidGrant(t, s.server.Do(t, backend.Password(harness.NewAccount())))
	}
	s.repeat(t, 1, http.StatusTooManyRequests, backend.Password(s.admin))
	s.repeat(t, 1, http.StatusOK, other.Password(s.admin))
}
