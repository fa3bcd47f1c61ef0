package accounts_test

import (
	"fmt"
	"net/http"
	"net/url"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

func TestAPasskeyMayStartOrStopSyncing(t *testing.T) {
	site := harness.SQLite(t)
	server := site.Start(t)
	key := server.NewPerson(t).AddPasskey(t, "Laptop")
	for _, synced := range []bool{true, false} {
		key.Authenticator.Options.BackupEligible, key.Authenticator.Options.BackupState = synced, synced
		server.PasskeyLogin(t, key).Want(t, http.StatusOK)
		expect.Mentions(t, site.SQL(t, "SELECT credential FROM passkeys")[0],
			fmt.Sprintf(`"backupEligible":%v`, synced))
	}
}

func TestRemovingAPasskeyEndsItsSessions(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		o := fixture.NewOpenID(t, site)
		user := o.NewPerson(t)
		lost, kept := user.AddPasskey(t, "Lost"), user.AddPasskey(t, "Kept")
		login := func(key *harness.Passkey) harness.Tokens {
			return harness.Data[harness.Tokens](t, o.PasskeyLogin(t, key), http.StatusOK)
		}
		byLost, byKept, thief := login(lost), login(kept), o.NewVisitor(t)
		thief.Send(t, signWithPasskey(t, thief.Open(t, "/login"), lost)).WantPage(t, "/")
		app, device := o.Obtain(t, thief, o.App), o.StartDevice(t, o.App)
		device.Decide(t, thief, "allow")
		onDevice := o.Grant(t, device.Poll(o.App))

		user.Must(t, "POST /api/auth/passkeys/"+lost.ID+"/remove", object{"password": user.Password})
		expect.Unauthorized(t, o.Me(t, byLost.AccessToken))
		expect.Equal(t, "signed in", o.SignedIn(t, thief), false)
		o.WantEnded(t, o.App, app)
		o.WantEnded(t, o.App, onDevice)
		o.Me(t, byKept.AccessToken).Want(t, http.StatusOK)
		o.Me(t, user.AccessToken).Want(t, http.StatusOK)
	})
}

func signWithPasskey(t *testing.T, login *harness.Visit, key *harness.Passkey) harness.Request {
	t.Helper()
	return login.Form(t, "credential", string(key.Sign(t, fixture.ChallengeOn(t, login)).Credential))
}

func TestBadPasskeysAreAuditedAndLimited(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		server := site.Start(t, harness.Env{"LATCHKEY_RATE_LOGIN": ""})
		user := server.NewPerson(t)
		key := user.AddPasskey(t, "Laptop")
		forged := *key
		forged.Credential.Key = user.NewPasskey(t).Credential.Key
		responses := harness.Together(t, []*harness.Server{server}, 8, func(int) harness.Request {
			return forged.Sign(t, server.BeginPasskeyLogin(t)).Login()
		})
		expect.Statuses(t, responses, map[int]int{http.StatusUnauthorized: 5, http.StatusTooManyRequests: 3})
		expect.Equal(
			t, "events", len(site.SQL(t, "SELECT 1 FROM audit_events WHERE action = 'login.failed' AND user_id = $1",
				user.User.ID)), 5)
		server.PasskeyLogin(t, key).Want(t, http.StatusOK)
		server.SignIn(t, user.Account)
	})
}

func TestTheTOTPURIKeepsAnySiteNameAndEmailAddress(t *testing.T) {
	const name = "R&D + 100% #1/2?=é"
	server := harness.SQLite(t).Start(t, harness.Env{"LATCHKEY_SITE_NAME": name})
	account := harness.NewAccount()
	account.Email = "a+b&c/d?e#f@example.com"
	server.Register(t, account).Want(t, http.StatusCreated)
	begun := server.PersonOf(t, account).Must(t, "POST /api/auth/mfa/totp", object{"password": account.Password})
	uri, err := url.Parse(begun.Text(t, "data", "otpauth_uri"))
	must.Succeed(t, err)
	expect.Equal(t, "label", uri.Path, "/"+name+":"+account.Email)
	expect.Equal(t, "query", uri.Query(), harness.Form(
		"issuer", name, "secret", begun.Text(t, "data", "secret"), "algorithm", "SHA1", "digits", "6", "period", "30"))
	expect.Omits(t, uri.String(), "+")
}
