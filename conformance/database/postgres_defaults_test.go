package database_test

import (
	"context"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
)

func TestTheDefaultIsolationLevelIsOverridden(t *testing.T) {
	for _, level := range []string{"repeatable read", "serializable"} {
		t.Run(level, func(t *testing.T) {
			eachRoute(t, func(t *testing.T, via route) {
				site := newManagedSite(t, via)
				site.SQL(t, "ALTER DATABASE "+site.database+" SET default_transaction_isolation = '"+level+"'")
				// Keep both replicas within PgBouncer's pool size, because a saturated pool counts as an outage.
				servers := site.StartTogether(t, 2, harness.Env{
					"LATCHKEY_RATE_LOGIN": "5/15m", "LATCHKEY_DB_MAX_CONNS": "8",
				})
				// A refresh is a single statement and a login is a transaction. The trigger checks both.
				site.SQL(t, `CREATE FUNCTION insist() RETURNS trigger LANGUAGE plpgsql AS
					$$ BEGIN ASSERT current_setting('transaction_isolation') = 'read committed'; RETURN NULL; END $$`)
				site.SQL(t, "CREATE TRIGGER insist AFTER INSERT OR UPDATE ON sessions EXECUTE FUNCTION insist()")
				account := exercise(t, servers...)

				logins := func() []*harness.Response {
					return harness.Together(t, servers, 16, func(int) harness.Request { return passwordLogin(account) })
				}
				expect.Statuses(t, logins(), map[int]int{http.StatusOK: 16})
				account = account.Mistyped()
				expect.Statuses(t, logins(), map[int]int{http.StatusUnauthorized: 5, http.StatusTooManyRequests: 11})
			})
		})
	}
}

func TestTheRolesTimeoutsAreOverridden(t *testing.T) {
	eachRoute(t, func(t *testing.T, via route) {
		site := newManagedSite(t, via)
		for _, setting := range []string{
			"statement_timeout = 300", "lock_timeout = 1", "idle_in_transaction_session_timeout = 1",
			"bytea_output = escape",
		} {
			site.SQL(t, "ALTER ROLE "+site.role+" SET "+setting)
		}
		servers := site.StartTogether(t, 2)
		account := exercise(t, servers...)
		tokens := servers[0].SignIn(t, account)

		lockConn := connectTo(t, site.DB.Inside(""), "BEGIN; LOCK TABLE users")
		released := make(chan error)
		go func() {
			// Keep the lock until requests have been waiting for it longer than each of the role's timeouts.
			ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
			defer cancel()
			_, err := lockConn.Exec(ctx, `DO $$ BEGIN
				WHILE NOT EXISTS (SELECT FROM pg_locks WHERE pg_backend_pid() = ANY (pg_blocking_pids(pid)))
				LOOP PERFORM pg_sleep(0.01); END LOOP; PERFORM pg_sleep(0.6); END $$; COMMIT`)
			released <- err
		}()
		requests := []harness.Request{
			passwordLogin(account), harness.RefreshRequest(tokens.RefreshToken),
			{Path: "/api/auth/me", Bearer: tokens.AccessToken},
		}
		responses := harness.Together(t, servers, len(requests), func(i int) harness.Request { return requests[i] })
		must.Succeed(t, <-released)
		expect.Statuses(t, responses, map[int]int{http.StatusOK: len(requests)})
	})
}

func TestIdleConnectionsAreNotTimedOut(t *testing.T) {
	t.Parallel()
	site := newManagedSite(t, direct)
	site.SQL(t, "ALTER ROLE "+site.role+" SET idle_session_timeout = 500")
	server := site.Start(t)
	account := server.SignUp(t)
	harness.Together(t, []*harness.Server{server}, 10, func(int) harness.Request { return passwordLogin(account) })
	time.Sleep(2 * time.Second)
	expect.Equal(t, "sessions that Postgres ended",
		site.SQL(t, "SELECT sessions_fatal FROM pg_stat_database WHERE datname = current_database()"), []string{"0"})
	exercise(t, server)
}

// siteWithEncoding returns a site whose database has the given encoding.
func siteWithEncoding(t *testing.T, encoding string) *harness.Site {
	t.Helper()
	t.Parallel()
	return harness.On(t, testdb.PostgresEncoded(t, encoding))
}

func TestDatabaseEncodings(t *testing.T) {
	t.Parallel()
	japanese := func() harness.Account {
		account := harness.NewAccount()
		account.Name = "山田 Zoë"
		return account
	}

	t.Run("LATIN1 is refused for a new install", func(t *testing.T) {
		site := siteWithEncoding(t, "LATIN1")
		site.Exec(t, harness.Command{Args: []string{"migrate"}}).WantFailure(t, "LATIN1", "UTF8")
		expect.Equal(t, "tables", site.Count(t, "pg_tables WHERE tablename = 'users'"), 0)
	})
	t.Run("an install on LATIN1 opens with a warning", func(t *testing.T) {
		site := siteWithEncoding(t, "LATIN1")
		old := site.Start(t, harness.Release(t, 5))
		account := old.SignUp(t)
		server := site.Start(t)
		server.SignIn(t, account)
		server.AwaitLog(t, "LATIN1")
		server.Register(t, japanese()).Want(t, http.StatusInternalServerError)
		harness.Eventually(t, "the log names the cause", func() bool {
			return strings.Contains(server.Log(), "lacks a character")
		})
	})
	t.Run("SQL_ASCII works with a warning", func(t *testing.T) {
		site, account := siteWithEncoding(t, "SQL_ASCII"), japanese()
		server := site.Start(t)
		server.Register(t, account).Want(t, http.StatusCreated)
		expect.Equal(t, "name", server.SignIn(t, account).User.Name, account.Name)
		server.AwaitLog(t, "SQL_ASCII")
	})
}
