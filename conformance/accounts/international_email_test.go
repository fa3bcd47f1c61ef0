package accounts_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestBothSpellingsOfADomainAreOneAccount(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		server := site.Start(t)
		admin := server.NewPerson(t)
		register := func(t *testing.T, email string) (harness.Account, *harness.Response) {
			account := harness.NewAccount()
			account.Email = email
			return account, server.Register(t, account)
		}
		// storeAs stores an email address without normalizing its domain, as schema 5 did.
		storeAs := func(t *testing.T, email string) harness.Account {
			account := server.SignUp(t)
			site.SQL(t, "UPDATE users SET email = $1, email_key = $1 WHERE email = $2", email, account.Email)
			account.Email = email
			return account
		}
		wantOneAccount := func(t *testing.T, account harness.Account, other string) {
			for _, spelling := range []string{account.Email, other, strings.ToUpper(other)} {
				expect.Equal(t, "email", harness.Data[harness.Tokens](t, server.Login(t, spelling, account.Password),
					http.StatusOK).User.Email, account.Email)
			}
			mailedTo := func() int {
				return len(site.SQL(t, "SELECT 1 FROM links WHERE purpose = 'reset' AND email = $1", account.Email))
			}
			server.Do(t, fixture.ForgotRequest(other)).Want(t, http.StatusOK)
			expect.Equal(t, "reset links", mailedTo(), 1)
			_, again := register(t, other)
			again.Want(t, http.StatusConflict)
			admin.Call(t, "PATCH /api/auth/me", object{"email": other, "password": admin.Password}).
				Want(t, http.StatusConflict)
			admin.Call(t, "PATCH "+admin.AdminPath(), object{"email": other}).Want(t, http.StatusConflict)
			fixture.ImportText(t, site, "email,name\n"+other+",A\n").WantFailure(t, "taken")
			for _, search := range []string{account.Email, other} {
				expect.Mentions(t, string(admin.Must(t, "GET /api/admin/users/"+url.PathEscape(search), nil).Body),
					account.Username)
			}
		}
		const unicode, encoded = "@bücher.example", "@xn--bcher-kva.example"
		for local, domains := range map[string][2]string{"a": {unicode, encoded}, "b": {encoded, unicode}} {
			t.Run("registered as "+domains[0], func(t *testing.T) {
				account, response := register(t, local+domains[0])
				response.Want(t, http.StatusCreated)
				wantOneAccount(t, account, local+domains[1])
			})
			t.Run("stored as "+domains[0], func(t *testing.T) {
				wantOneAccount(t, storeAs(t, "old-"+local+domains[0]), "old-"+local+domains[1])
			})
		}

		t.Run("a stored pair both open, and can be edited", func(t *testing.T) {
			for _, account := range []harness.Account{storeAs(t, "pair"+unicode), storeAs(t, "pair"+encoded)} {
				server.PersonOf(t, account).Must(t, "PATCH /api/auth/me", object{"name": "Renamed"})
				expect.Equal(t, "email", server.SignIn(t, account).User.Email, account.Email)
			}
		})

		t.Run("a file cannot hold both", func(t *testing.T) {
			fixture.ImportText(t, site, "email,name\nc"+unicode+",A\nc"+encoded+",B\n").WantFailure(t, "same")
		})
	})
}
