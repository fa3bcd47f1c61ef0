package accounts_test

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestTheOwnerGetsPastRateLimitsThatOthersExhausted(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		s, inbox := fixture.NewStage(t, site, harness.Standard, defaultLimits), site.Inbox()
		browserAt := func(t *testing.T, address string) *harness.Visitor {
			visitor := s.Server.NewVisitor(t)
			visitor.Address = address
			return visitor
		}
		signIn := func(t *testing.T, visitor *harness.Visitor, account harness.Account, status int) {
			t.Helper()
			visitor.Open(t, "/login").SignIn(t, account).Want(t, status)
		}
		// withKnownBrowser returns an account, and a browser in which its owner has signed in and out.
		withKnownBrowser := func(t *testing.T) (harness.Account, *harness.Visitor) {
			owner, visitor := registerFromFreshIP(t, s), browserAt(t, freshIP())
			signIn(t, visitor, owner, http.StatusOK)
			visitor.Open(t, "/logout").Submit(t)
			return owner, visitor
		}
		typos := func(t *testing.T, account harness.Account, address string) {
			repeat(t, s, 5, http.StatusUnauthorized, s.Login(account.Mistyped()).From(address))
		}

		t.Run("a known browser passes for its own account only", func(t *testing.T) {
			owner, visitor := withKnownBrowser(t)
			typos(t, owner, visitor.Address)
			signIn(t, browserAt(t, visitor.Address), owner, http.StatusTooManyRequests)
			signIn(t, visitor, s.Admin, http.StatusTooManyRequests)
			signIn(t, visitor, harness.NewAccount(), http.StatusTooManyRequests)
			repeat(t, s, 1, http.StatusTooManyRequests,
				s.Login(owner).From(visitor.Address).With("Cookie", visitor.Cookies()))
			signIn(t, visitor, owner.Mistyped(), http.StatusBadRequest)
			signIn(t, visitor, owner, http.StatusOK)
			visitor.Open(t, "/account/password").
				Submit(t, "current_password", owner.Password, "new_password", harness.NewSecret()).
				WantPage(t, "/account/security")
		})

		t.Run("and passes a lock from a new address", func(t *testing.T) {
			owner, visitor := withKnownBrowser(t)
			lockOut(t, s, owner)
			visitor.Address = freshIP()
			signIn(t, visitor, owner, http.StatusOK)
		})

		t.Run("its cookie is worth five guesses, however many send it", func(t *testing.T) {
			owner, visitor := withKnownBrowser(t)
			lockOut(t, s, owner)
			login := visitor.Open(t, "/login")
			responses := harness.Together(t, []*harness.Server{s.Server}, 12, func(i int) harness.Request {
				return login.Form(t, "identifier", owner.Email, "password", fmt.Sprint("guess ", i)).
					With("Cookie", visitor.Cookies()).From(freshIP())
			})
			expect.Statuses(t, responses, map[int]int{http.StatusBadRequest: 5, http.StatusTooManyRequests: 7})
		})

		t.Run("its own typos count for its address", func(t *testing.T) {
			owner, visitor := withKnownBrowser(t)
			for range 5 {
				signIn(t, visitor, owner.Mistyped(), http.StatusBadRequest)
			}
			signIn(t, visitor, owner, http.StatusTooManyRequests)
			signIn(t, browserAt(t, visitor.Address), owner, http.StatusTooManyRequests)
		})

		t.Run("a reset passes, and tells the neighbours nothing", func(t *testing.T) {
			owner, address := registerFromFreshIP(t, s), freshIP()
			typos(t, s.Admin, address)
			owner.Password = harness.StrongAccount().Password
			repeat(t, s, 1, http.StatusOK,
				fixture.ResetRequest(fixture.MailedReset(t, s.Server, inbox, owner.Email, 1), owner.Password).
					From(address))
			guess := func(account harness.Account) string {
				return string(
					wantRetryAfter(t, s.Server.Do(t, s.Login(account.Mistyped()).From(address)), 15*time.Minute).Body)
			}
			expect.Equal(t, "answer", guess(owner), guess(harness.NewAccount()))
			repeat(t, s, 1, http.StatusOK, s.Login(owner).From(address))
			repeat(t, s, 1, http.StatusTooManyRequests, s.Login(s.Admin).From(address))
			for range 4 {
				guess(owner)
			}
			repeat(t, s, 1, http.StatusTooManyRequests, s.Login(owner).From(address))
		})

		t.Run("a reset makes its browser known, and forgets those that knew the old password", func(t *testing.T) {
			account, thief := withKnownBrowser(t)
			site.Run(t, "user", "edit", account.Email, "--verified")
			owner := browserAt(t, freshIP())
			account.Password = harness.NewSecret()
			owner.Open(t, "/reset-password?token="+fixture.MailedReset(t, s.Server, inbox, account.Email, 1)).
				Submit(t, "password", account.Password)
			owner.Address = thief.Address
			typos(t, harness.NewAccount(), owner.Address)
			signIn(t, thief, account, http.StatusTooManyRequests)
			signIn(t, owner, account, http.StatusOK)
		})
	})
}
