package account_test

import (
	"errors"
	"strings"
	"testing"

	"golang.org/x/crypto/bcrypt"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

func TestLoginRefusals(t *testing.T) {
	each(t, func(t *testing.T, accounts *account.Service) {
		must.Succeed(t, register(t, accounts, "ada@example.com", "ada"))
		for _, identifier := range []string{"ada", "ada@example.com", "bob", "bob@example.com", "' OR 1=1 --"} {
			if err := logIn(t, accounts, identifier, "wrong"); !errors.Is(err, account.ErrBadCredentials) {
				t.Errorf("%s: error = %v", identifier, err)
			}
		}
		for _, identifier := range []string{"", " ", "ada\x00", "ada\xff", strings.Repeat("a", 255)} {
			must.BeRefused(t, logIn(t, accounts, identifier, rightPassword), refusal.Invalid)
		}
		// bcrypt repeats a password after a NUL, so it would take this for the right one.
		must.BeRefused(t, logIn(t, accounts, "ada", rightPassword+"\x00"+rightPassword), refusal.Invalid)
	})
}

func TestLoginUpgradesTheHashCost(t *testing.T) {
	each(t, func(t *testing.T, accounts *account.Service) {
		must.Succeed(t, register(t, accounts, "ada@example.com", "ada"))
		must.Succeed(t, logIn(t, newService(accounts.DB, bcrypt.MinCost+1), "ada", rightPassword))
		if cost, err := bcrypt.Cost([]byte(users(t, accounts)[0].PasswordHash)); err != nil ||
			cost != bcrypt.MinCost+1 {
			t.Errorf("cost = %d, %v", cost, err)
		}
		must.Succeed(t, logIn(t, accounts, "ada", rightPassword))
	})
}
