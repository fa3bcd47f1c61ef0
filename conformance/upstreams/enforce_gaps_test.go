package upstreams_test

import (
	"database/sql"
	"net/http"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/conformance/standin"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

// reassign gives a user's email address to a new employee, whose sign-in moves the user off the enforced domain.
func reassign(t *testing.T, corp providerFixture, user harness.Person) {
	t.Helper()
	if corp.logIn(t, personWithEmail(user.Email).With(claims{"name": "New Employee"})).User.ID == user.User.ID {
		t.Fatal("the new employee got the leaver's account")
	}
}

func TestAReassignedEmailAddressRevivesNoCredential(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		corp := newProviderFixture(t, site, "--domain", "example.com")
		// Without a refresh token, no recheck notices a leaver.
		corp.Change(func(q *standin.Quirks) { q.NoRefreshToken = true })
		social, user := withProvider(t, corp.OpenID, "social"), newVerifiedUser(t, corp.OpenID)
		private, key := linkSocial(t, social, user.Account), user.AddPasskey(t, "Laptop")
		private = private.With(claims{"email": "private@example.org"})
		site.Run(t, "upstream", "edit", "corp", "--enforce", "--enforce-except", corp.Admin.Username)
		employee := personWithEmail(user.Email)
		corp.logIn(t, employee)
		corp.Remove(employee)
		wantSSO(t, corp.PasskeyLogin(t, key))

		reassign(t, corp, user)

		expect.Equal(t, "the passkey's status", corp.PasskeyLogin(t, key).Status, http.StatusUnauthorized)
		expect.Unauthorized(t, corp.Login(t, user.Username, user.Password))
		if social.logIn(t, private).User.ID == user.User.ID {
			t.Error("the leaver got in through another provider")
		}
		returned := corp.logIn(t, employee.With(claims{"email": "returned@example.com"}))
		expect.Equal(t, "the account of an employee who returns", returned.User.ID, user.User.ID)
	})
}

// The leaver linked their identity through an open upstream, and never used the enforcing one at the same provider.
func TestAReassignedAccountStaysWithTheEnforcingUpstream(t *testing.T) {
	site := harness.SQLite(t)
	open := withProvider(t, newServer(t, site), "open", "--trust-email")
	user := newVerifiedUser(t, open.OpenID)
	key, employee := user.AddPasskey(t, "Laptop"), personWithEmail(user.Email)
	open.logIn(t, employee)
	addUpstream(t, site, "corp", open.Flags(t), []string{"--type", "oidc", "--issuer", open.Provider.Issuer,
		"--domain", "example.com", "--enforce", "--enforce-except", open.Admin.Username})

	reassign(t, providerFixture{open.OpenID, open.Provider, "corp"}, user)

	expect.Equal(t, "the passkey's status", open.PasskeyLogin(t, key).Status, http.StatusUnauthorized)
	wantRefused(t, open.trySignIn(t, employee.With(claims{"email": "private@example.org"})),
		http.StatusBadRequest, "no longer confirms")
}

func TestAnotherUpstreamCannotMoveAnAccountOutOfEnforcement(t *testing.T) {
	site := harness.SQLite(t)
	corp := newProviderFixture(t, site, "--domain", "example.com")
	other := withProvider(t, corp.OpenID, "other", "--domain", "example.com", "--domain", "example.org")
	person := standin.Person()
	user := other.logIn(t, person).User
	site.Run(t, "upstream", "edit", "corp", "--enforce")

	if end := other.trySignIn(t, person.With(claims{"email": "moved@example.org"})); end.Away == nil {
		t.Errorf("the sign-in led to %s, not to the enforcing provider", end.Path)
	}
	expect.Equal(t, "email address", site.SQL(t, "SELECT email FROM users WHERE id = $1", user.ID)[0], user.Email)
}

func TestEnforcementSkipsALockedUserAndSaysSo(t *testing.T) {
	site := harness.Postgres(t)
	corp := newProviderFixture(t, site, "--domain", "example.com")
	locked, next := corp.NewPerson(t), corp.NewPerson(t)
	sessionsOf := func(user harness.Person) int { return site.Count(t, "sessions WHERE user_id = "+user.ID()) }
	db, err := sql.Open("pgx", site.DB.URL)
	must.Succeed(t, err)
	defer db.Close()
	lock, err := db.BeginTx(t.Context(), nil)
	must.Succeed(t, err)
	_, err = lock.ExecContext(t.Context(), "SELECT 1 FROM users WHERE id = "+locked.ID()+" FOR UPDATE")
	must.Succeed(t, err)

	enforce := harness.Command{Args: []string{"upstream", "edit", "corp", "--enforce"}}
	site.Exec(t, enforce).WantFailure(t, "To finish, run `latchkey upstream edit corp --enforce`")
	expect.Equal(t, "sessions of the next user", sessionsOf(next), 0)
	expect.Unauthorized(t, corp.Me(t, locked.AccessToken))

	must.Succeed(t, lock.Rollback())
	site.Exec(t, enforce).WantSuccess(t)
	expect.Equal(t, "sessions of the locked user", sessionsOf(locked), 0)
}
