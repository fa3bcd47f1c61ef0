//go:build unix

package database_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
)

// multiHostURL returns the first URL with the hosts of both URLs.
func multiHostURL(t *testing.T, first, second string) string {
	host := parseURL(t, first).Host
	return strings.Replace(first, host, host+","+parseURL(t, second).Host, 1)
}

func TestFailoverFromASilentPrimary(t *testing.T) {
	eachRoute(t, func(t *testing.T, via route) {
		primary := testdb.DedicatedPostgres(t)
		standby := primary.Standby(t)
		link := harness.NewLink(t, via(primary.Database))
		site := harness.On(t, standby.Database)
		standbyURL := via(standby.Database)
		site.Env["DATABASE_URL"] = multiHostURL(t, link.URL, standbyURL)
		server := site.Start(t)
		account := exercise(t, server)
		tokens := server.SignIn(t, account)
		standby.CatchUp(t, primary)

		link.Silence()
		awaitReadiness(t, server, http.StatusServiceUnavailable)
		server.Me(t, tokens.AccessToken).Want(t, http.StatusServiceUnavailable) // The standby is not used.
		standby.Promote(t)
		promoted := time.Now()
		awaitReadiness(t, server, http.StatusOK)
		t.Logf("ready %s after the promotion", time.Since(promoted))
		tokens = server.Rotate(t, tokens.RefreshToken)

		// The pool opens more connections, and the former primary responds again, unaware of the failover.
		calls := link.Calls()
		logins := func() {
			responses := harness.Together(t, []*harness.Server{server}, 12,
				func(int) harness.Request { return passwordLogin(account) })
			expect.Statuses(t, responses, map[int]int{http.StatusOK: 12})
		}
		logins()
		link.Restore()
		site.SQL(t, "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'latchkey'")
		harness.Eventually(t, "the server has new connections", func() bool {
			return len(expect.ByStatus(harness.Together(t, []*harness.Server{server}, 12, func(int) harness.Request {
				return harness.Request{Path: "/readyz"}
			}))[http.StatusOK]) == 12
		})
		expect.Equal(t, "connections to the former primary", link.Calls(), calls)

		link.Silence()
		began := time.Now()
		expect.Mentions(t, site.Run(t, "user", "list").Stdout, account.Email)
		t.Logf("a command took %s", time.Since(began))
		server.AwaitLog(t, `"msg":"the database answers again","host":"`+parseURL(t, standbyURL).Host)
		late := site.Start(t)
		late.Me(t, tokens.AccessToken).Want(t, http.StatusOK)
		exercise(t, server, late)
		expect.Equal(t, "users on the new primary", site.Count(t, "users"), 2)
	})
}

func TestFailoverFromAFrozenPrimaryUnderLoad(t *testing.T) {
	t.Parallel()
	primary := testdb.DedicatedPostgres(t)
	standby := primary.Standby(t)
	primary.Set(t, "synchronous_standby_names", "*") // No acknowledged commit can be lost.
	site := harness.On(t, standby.Database)
	site.Env["DATABASE_URL"] = multiHostURL(t, primary.URL, standby.URL)
	clients := newCrowd(t, site.StartTogether(t, 2, retryable)...)
	clients.start(1)
	defer clients.stop()
	clients.awaitProgress()

	primary.Freeze(t)
	standby.Set(t, "synchronous_standby_names", "")
	standby.Promote(t)
	clients.awaitProgress()
	clients.checkHistory()
}

// A commit that the standby never confirmed is still visible on the primary, until a failover loses it.
func TestARepeatedLogoutWaitsForTheStandbyToo(t *testing.T) {
	t.Parallel()
	primary := testdb.DedicatedPostgres(t)
	standby := primary.Standby(t)
	primary.Set(t, "synchronous_standby_names", "*")
	site := harness.On(t, primary.Database)
	server := site.Start(t)
	account := server.SignUp(t)
	tokens, visitor := server.SignIn(t, account), server.SignedInVisitor(t, account)
	signOut := harness.Request{Path: "/oauth2/logout", Header: map[string]string{"Cookie": visitor.Cookies()}}
	repeats := []harness.Request{logoutRequest(tokens), signOut}
	for _, d := range []harness.Dialect{harness.Standard, harness.Session, harness.RBAC} {
		repeats = append(repeats, harness.Request{
			Method: http.MethodPost, Path: d.Base + d.Routes + "/logout", Bearer: d.SignIn(t, server, account),
		})
	}
	repeat := func(i int) harness.Request { return repeats[i] }
	standby.Crash(t)
	site.SQL(t, "WITH unsafely AS (SELECT set_config('synchronous_commit', 'local', false)) "+
		"DELETE FROM sessions USING unsafely")
	expect.Statuses(t, harness.Together(t, []*harness.Server{server}, len(repeats), repeat),
		map[int]int{http.StatusServiceUnavailable: len(repeats)})
	expect.Mentions(t, site.Exec(t, harness.Command{Args: []string{"doctor"}}).Stdout, "a standby must be up")
	standby.Start(t)
	harness.Eventually(t, "both are acknowledged", func() bool {
		return server.Do(t, repeat(0)).Status == http.StatusOK && server.Do(t, repeat(1)).Status == http.StatusOK
	})
	for _, bearerOnly := range repeats[2:] {
		server.Do(t, bearerOnly).Want(t, http.StatusUnauthorized)
	}
}

func TestAnAddressThatLeadsToAStandby(t *testing.T) {
	eachRoute(t, func(t *testing.T, via route) {
		primary := testdb.DedicatedPostgres(t)
		standby := primary.Standby(t)
		address := harness.NewLink(t, primary.URL)
		site := harness.On(t, primary.Database)
		site.Env["DATABASE_URL"] = via(testdb.Database{URL: address.URL})
		server := site.Start(t)
		account := server.SignUp(t)
		tokens := server.SignIn(t, account)

		// The standby never learns of this logout.
		standby.CatchUp(t, primary)
		connectTo(t, standby.URL, "SELECT pg_wal_replay_pause()")
		server.Logout(t, tokens.AccessToken, tokens.RefreshToken).Want(t, http.StatusOK)

		address.Redirect(t, standby.URL)
		address.Cut()
		address.Restore()
		for range 20 {
			server.Me(t, tokens.AccessToken).Want(t, http.StatusServiceUnavailable)
			server.Get(t, "/readyz").Want(t, http.StatusServiceUnavailable)
			time.Sleep(100 * time.Millisecond)
		}
		harness.Eventually(t, "the log names the cause", func() bool {
			return strings.Contains(server.Log(), "standby")
		})

		address.Redirect(t, primary.URL) // The connections to the standby stay open.
		awaitReadiness(t, server, http.StatusOK)
		expect.Unauthorized(t, server.Me(t, tokens.AccessToken))
		exercise(t, server)
	})
}

func TestAReadOnlyDatabaseIsAnOutage(t *testing.T) {
	eachRoute(t, func(t *testing.T, via route) {
		postgres := testdb.DedicatedPostgres(t)
		site := harness.On(t, postgres.Database)
		site.Env["DATABASE_URL"] = via(postgres.Database)
		server := site.Start(t)
		exercise(t, server)

		postgres.Set(t, "default_transaction_read_only", "on")
		awaitReadiness(t, server, http.StatusServiceUnavailable)
		late := site.Launch(t)
		harness.Eventually(t, "a replica that starts says why it waits", func() bool {
			return strings.Contains(late.Log(), "read-only")
		})

		postgres.Set(t, "default_transaction_read_only", "off")
		late.AwaitListening(t)
		awaitReadiness(t, server, http.StatusOK)
		exercise(t, server, late)
	})
}
