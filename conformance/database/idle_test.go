//go:build unix

package database_test

import (
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
)

var loggedStatement = regexp.MustCompile(`LOG:  (statement|execute [^:]*): .{0,80}`)

func TestAnIdleReplicaSendsAtMostOneStatementASecond(t *testing.T) {
	eachRoute(t, func(t *testing.T, via route) {
		postgres := testdb.DedicatedPostgres(t)
		site := harness.On(t, postgres.Database)
		site.Env["DATABASE_URL"] = via(postgres.Database)
		postgres.Set(t, "log_statement", "all")
		server := site.Start(t, harness.Env{"LATCHKEY_CLEANUP_INTERVAL": "1s"})
		server.SignIn(t, server.SignUp(t))
		site.AwaitEmptyQueue(t)
		sent := func(length time.Duration) (statements []string, seconds int) {
			began, before := time.Now(), len(postgres.Log(t))
			time.Sleep(length)
			return loggedStatement.FindAllString(postgres.Log(t)[before:], -1), int(time.Since(began).Seconds())
		}
		for range 5 { // Wait until the start-up work is over.
			if statements, _ := sent(2 * time.Second); len(statements) <= 2 {
				break
			}
		}
		statements, seconds := sent(10 * time.Second)
		if t.Logf("%d statements in %d seconds", len(statements), seconds); len(statements) == 0 ||
			len(statements) > seconds {
			t.Errorf("the replica sent:\n%s", strings.Join(statements[:min(len(statements), 20)], "\n"))
		}
	})
}

// This test sends the idle replica no request that would make it read the database.
func TestAnIdleReplicaStillDoesItsWork(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		var notices atomic.Int64
		receiver := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { notices.Add(1) }))
		t.Cleanup(receiver.Close)
		wiki := site.CreateClient(t, "wiki", fixture.CodeFlags+"--trusted --backchannel-logout-uri "+receiver.URL)
		o := fixture.NewOpenID(t, site, harness.Env{"LATCHKEY_CLEANUP_INTERVAL": "1s", "LATCHKEY_JWKS_MAX_AGE": "1s"})
		user, visitor := o.NewSignedInUser(t)
		o.Obtain(t, visitor, wiki)

		site.Run(t, "user", "disable", user.Email)
		harness.Eventually(t, "a command's logout is announced", func() bool { return notices.Load() == 1 })

		before := fixture.KeyIDs(t, o.Server)
		site.Run(t, "keys", "rotate")
		harness.Eventually(t, "a command's rotation reaches the JWKS", func() bool {
			return !slices.Equal(fixture.KeyIDs(t, o.Server), before)
		})

		site.SQL(t, "UPDATE sessions SET sweep_at = 1, ends_at = 1")
		harness.Eventually(t, "expired sessions go", func() bool { return site.Count(t, "sessions") == 0 })
		site.SQL(t, "UPDATE links SET expires_at = 1")
		harness.Eventually(t, "expired links go", func() bool { return site.Count(t, "links") == 0 })
		site.SQL(t, "UPDATE audit_events SET created_at = created_at - 600000000")
		site.SQL(t, "UPDATE counters SET value = 0 WHERE name = 'logins_totalled_until'")
		harness.Eventually(t, "logins are totalled", func() bool { return site.Count(t, "login_totals") > 0 })
		site.SQL(t, "UPDATE audit_events SET created_at = 1")
		harness.Eventually(t, "old events go", func() bool {
			return site.Count(t, "audit_events WHERE created_at = 1") == 0
		})
	})
}

func TestALockedOutboxTableCausesNoOutage(t *testing.T) {
	eachRoute(t, func(t *testing.T, via route) {
		site := newManagedSite(t, via)
		server := site.Start(t)
		tokens := server.SignIn(t, server.SignUp(t))
		connectTo(t, site.DB.Inside(""), "BEGIN; LOCK TABLE outbox")
		for range 40 {
			server.Me(t, tokens.AccessToken).Want(t, http.StatusOK)
			time.Sleep(100 * time.Millisecond)
		}
		before := fixture.KeyIDs(t, server)
		site.Run(t, "keys", "revoke", "--", before[0])
		harness.Eventually(t, "keys still reach the JWKS", func() bool {
			return !slices.Contains(fixture.KeyIDs(t, server), before[0])
		})
	})
}
