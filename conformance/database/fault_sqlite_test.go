package database_test

import (
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
)

func TestSQLiteLosesNothingToSIGKILL(t *testing.T) {
	site := harness.EmptySQLite(t)
	clients := newCrowd(t, site.Start(t, retryable))
	clients.start(1)
	defer clients.stop()
	for range 3 {
		clients.awaitProgress()
		clients.crash(0)
	}
	clients.checkHistory()
	expect.Equal(t, "integrity", site.SQL(t, "PRAGMA integrity_check"), []string{"ok"})
}

func TestCLIAndBackupBesideABusyServer(t *testing.T) {
	site := harness.EmptySQLite(t)
	site.Env["LATCHKEY_SECRET"] = harness.NewSecret()
	site.Env["TEST_CONFLICTS"] = "off" // With imitated conflicts, the server would hardly ever release the write lock.
	file := filepath.Join(t.TempDir(), "latchkey.db")
	site.Exec(t, harness.Command{Args: []string{"backup", file}}).WantFailure(t) // There is nothing to copy yet.
	server := site.Start(t, retryable)
	account := server.SignUp(t)
	live, ended := server.SignIn(t, account), server.SignIn(t, account)
	clients := newCrowd(t, server)
	clients.start(2)
	defer clients.stop()
	clients.awaitProgress()

	app := site.CreateClient(t, "app", fixture.AllGrants)
	server.Grant(t, app.Credentials())
	server.Logout(t, ended.AccessToken, ended.RefreshToken).Want(t, http.StatusOK)
	before := clients.facts()
	site.Run(t, "backup", file)
	clients.awaitProgress()
	clients.stop()
	expect.Equal(t, "violations", violations(clients.facts()), nil)
	expect.Equal(t, "requests turned away", clients.retries.Load(), 0)

	site.Exec(t, harness.Command{Args: []string{"backup", file}}).WantFailure(t, "exists")
	written, err := os.ReadDir(filepath.Dir(file))
	must.Succeed(t, err)
	expect.Equal(t, "files written", len(written), 1)
	info, err := os.Stat(file)
	must.Succeed(t, err)
	expect.Equal(t, "mode", info.Mode().Perm(), 0o600)

	restored := harness.On(t, testdb.Database{Name: "sqlite", Dir: filepath.Dir(file)})
	expect.Equal(t, "integrity", restored.SQL(t, "PRAGMA integrity_check"), []string{"ok"})
	expect.Equal(t, "dangling rows", restored.SQL(t, "PRAGMA foreign_key_check"), nil)
	second := restored.Start(t, harness.Env{
		"LATCHKEY_SECRET": site.Env["LATCHKEY_SECRET"], "LATCHKEY_ISSUER": server.Issuer,
	})
	emails := restored.SQL(t, "SELECT email FROM users")
	for _, f := range before {
		if f.kind == factRegistered && !slices.Contains(emails, f.subject) {
			t.Errorf("%s is not in the backup", f.subject)
		}
		if f.kind == factLoggedOut {
			expect.Unauthorized(t, second.Me(t, clients.sessions[f.subject].AccessToken))
		}
	}
	expect.SameSet(t, "keys", fixture.KeyIDs(t, second), fixture.KeyIDs(t, server)...)
	second.Me(t, live.AccessToken).Want(t, http.StatusOK)
	second.Rotate(t, live.RefreshToken)
	expect.Unauthorized(t, second.Refresh(t, ended.RefreshToken))
	second.Grant(t, app.Password(account))
}
