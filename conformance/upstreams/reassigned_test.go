package upstreams_test

import (
	"net/http"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/conformance/standin"
)

func TestDirectoryReassignsAnEmailAddress(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		o := newDirectoryFixture(t, site)
		emailOf := func(user *harness.User) string {
			return site.SQL(t, "SELECT email FROM users WHERE id = $1", user.ID)[0]
		}
		byName := func(a harness.Account) *harness.User {
			return harness.Data[harness.Tokens](t, o.Login(t, a.Username, a.Password), http.StatusOK).User
		}
		old, dn := o.addEntry(t)
		before, successor := byName(old), harness.StrongAccount()
		successor.Email = old.Email
		successorDN := o.AddPerson(t, successor)
		// Both entries have this email address.
		o.Login(t, successor.Username, successor.Password).Want(t, http.StatusForbidden)

		o.Set(t, dn, "mail", "moved@example.com")
		after := o.SignIn(t, successor).User
		if after.ID == before.ID {
			t.Fatal("the new holder of the address got the old one's account")
		}
		expect.Equal(t, "addresses", []string{after.Email, emailOf(before)}, []string{old.Email, "moved@example.com"})

		// The two entries swap email addresses.
		o.Set(t, dn, "mail", old.Email)
		o.Set(t, successorDN, "mail", "moved@example.com")
		expect.Equal(t, "after the swap", []string{byName(old).Email, byName(successor).Email},
			[]string{old.Email, "moved@example.com"})

		// The user leaves, and someone with another username gets the email address.
		o.Delete(t, dn)
		next := harness.StrongAccount()
		next.Email = old.Email
		o.AddPerson(t, next)
		expect.Equal(t, "addresses after a leaver", []string{byName(next).Email, emailOf(before)},
			[]string{old.Email, before.UUID + "@reassigned.invalid"})
	})
}

func TestProviderReassignsAnEmailAddress(t *testing.T) {
	s := newProviderFixture(t, harness.SQLite(t), "--domain", "example.com")
	old := standin.Person().With(claims{"name": "Old Holder"})
	before := s.logIn(t, old).User
	wantRefused(t, s.trySignIn(t, personWithEmail(before.Email).With(claims{"name": "Old Holder"})),
		http.StatusForbidden, "an earlier one")
	if successor := s.logIn(t, personWithEmail(before.Email).With(claims{"name": "New Holder"})).
		User; successor.ID == before.ID {
		t.Fatal("the new holder of the address got the old one's account")
	}
	after := s.logIn(t, old.With(claims{"email": "moved@example.com"})).User
	expect.Equal(t, "the old holder", []any{after.ID, after.Email}, []any{before.ID, "moved@example.com"})
}

func TestRecreatedDirectoryEntry(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		o := newDirectoryFixture(t, site)
		account, dn := o.addEntry(t)
		user := o.PersonOf(t, account)
		o.Delete(t, dn)
		o.AddPerson(t, account)
		expect.Mentions(t, o.Login(t, account.Username, account.Password).
			WantError(t, http.StatusForbidden, "FORBIDDEN").Message, "ask an administrator")
		fix := "latchkey user link " + user.ID() + " dir"
		o.AwaitLog(t, fix)
		expect.Mentions(t, site.Run(t, "audit", "list", "--user", user.Email).Stdout, "identity.link_refused")
		test := harness.Command{Args: []string{"upstream", "test", "dir", "--user", account.Username}}
		failed := site.Exec(t, test)
		expect.Equal(t, "the test's exit code", failed.Code, 1)
		expect.Mentions(t, failed.Stdout, fix)

		site.Run(t, "user", "link", user.ID(), "dir")
		site.Exec(t, test).WantSuccess(t)
		expect.Equal(t, "user", o.SignIn(t, account).User.ID, user.User.ID)
		expect.Equal(t, "identities", site.Count(t, "identities"), 1)
		expect.Unauthorized(t, o.Me(t, user.AccessToken))
	})
}
