package database_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
)

// traffic is a group of clients that send each request to the next server, and never retry.
type traffic struct {
	t        *testing.T
	app      harness.Client
	servers  atomic.Pointer[[]*harness.Server]
	visits   atomic.Int64
	stopping atomic.Bool
	clients  sync.WaitGroup

	mu      sync.Mutex
	slowest time.Duration
}

func startTraffic(t *testing.T, app harness.Client, server *harness.Server) *traffic {
	const clients, maxVisits = 4, 2000
	load := &traffic{t: t, app: app}
	load.use(server)
	for client := range clients {
		load.clients.Go(func() {
			for visit := 0; visit < maxVisits && !load.stopping.Load() && !t.Failed(); visit++ {
				load.visit(client + visit)
				load.visits.Add(1)
				time.Sleep(20 * time.Millisecond)
			}
		})
	}
	t.Cleanup(load.stop)
	return load
}

func (l *traffic) use(servers ...*harness.Server) { l.servers.Store(&servers) }

func (l *traffic) stop() {
	if !l.stopping.Swap(true) {
		l.clients.Wait()
		l.t.Logf("%d visits; the slowest request took %s", l.visits.Load(), l.slowest)
	}
}

func (l *traffic) awaitProgress() {
	l.t.Helper()
	goal := l.visits.Load() + 16
	harness.Eventually(l.t, "the clients make progress", func() bool { return l.visits.Load() >= goal || l.t.Failed() })
}

func (l *traffic) visit(turn int) {
	// The JSON API wraps tokens in "data", and the token endpoint does not.
	send := func(request harness.Request, status int) harness.Tokens {
		servers, began := *l.servers.Load(), time.Now()
		turn++
		response, err := servers[turn%len(servers)].Try(request)
		if err != nil || response.Status != status {
			l.t.Errorf("%s: %v %v; want %d", request.Path, response, err, status)
			return harness.Tokens{}
		}
		l.mu.Lock()
		l.slowest = max(l.slowest, time.Since(began))
		l.mu.Unlock()
		var body struct {
			harness.Tokens
			Data *harness.Tokens `json:"data"`
		}
		if json.Unmarshal(response.Body, &body) == nil && body.Data != nil {
			return *body.Data
		}
		return body.Tokens
	}
	account := harness.NewAccount()
	send(harness.Request{Path: "/api/auth/register", JSON: account}, http.StatusCreated)
	tokens := send(passwordLogin(account), http.StatusOK)
	tokens = send(harness.RefreshRequest(tokens.RefreshToken), http.StatusOK)
	me := harness.Request{Path: "/api/auth/me", Bearer: tokens.AccessToken}
	send(me, http.StatusOK)
	send(harness.Request{Method: http.MethodPost, Path: "/api/auth/logout", Bearer: tokens.AccessToken}, http.StatusOK)
	send(me, http.StatusUnauthorized)

	granted := send(l.app.Password(account), http.StatusOK)
	granted = send(l.app.Refresh(granted.RefreshToken), http.StatusOK)
	send(l.app.Revoke(granted.RefreshToken), http.StatusOK)
	send(l.app.Refresh(granted.RefreshToken), http.StatusBadRequest)
	send(l.app.Credentials(), http.StatusOK)
}

// releasedSite starts a release on an empty database, with clients that keep it busy.
func releasedSite(t *testing.T, site *harness.Site, release harness.Env) (*harness.Server, *traffic) {
	t.Helper()
	create := strings.Fields("client create --json --id app " + fixture.AllGrants)
	app := harness.Printed[harness.Client](t, site.Exec(t, harness.Command{Args: create, Env: release}))
	old := site.Start(t, release)
	load := startTraffic(t, app, old)
	load.awaitProgress()
	return old, load
}

func wantCurrentSchema(t *testing.T, site *harness.Site) {
	t.Helper()
	expect.Equal(t, "migrations applied", site.Count(t, "schema_migrations"), len(migrationsOf(t, site)))
}

// This test runs all migrations that have been added since each release.
func TestEveryReleaseServesThroughAnUpgrade(t *testing.T) {
	for schema := range harness.Releases {
		t.Run(fmt.Sprint("schema ", schema), func(t *testing.T) { upgradeUnderLoad(t, schema) })
	}
}

func upgradeUnderLoad(t *testing.T, schema int) {
	harness.EachEmpty(t, func(t *testing.T, site *harness.Site) {
		old, load := releasedSite(t, site, harness.Release(t, schema))
		server := site.Start(t)
		wantCurrentSchema(t, site)
		load.awaitProgress()
		load.use(old, server)
		load.awaitProgress()
		load.stop()

		// Cover what the load does not: the pages, the code flow, mail, and clients and keys that the new binary
		// creates.
		wiki := site.CreateClient(t, "wiki", fixture.CodeFlags+"--trusted")
		site.Run(t, "keys", "rotate").WantSuccess(t)
		for _, pair := range [][2]*harness.Server{{old, server}, {server, old}} {
			here, there := pair[0], pair[1]
			user, visitor := fixture.OpenID{Server: here}.NewSignedInUser(t)
			flow := fixture.NewCodeFlow(wiki)
			tokens := there.Grant(t, flow.Redeem(flow.Code(t, visitor.Open(t, flow.Path()))))
			here.Userinfo(t, here.Grant(t, wiki.Refresh(tokens.RefreshToken)).AccessToken).Want(t, http.StatusOK)
			site.Inbox().Await(t, user.Email, "verif", 1)
		}
		site.AwaitEmptyQueue(t)
		expect.Omits(t, old.Log()+server.Log(), `"level":"ERROR"`)
	})
}

func TestAMigrationWaitsWithoutHoldingUpRequests(t *testing.T) {
	eachRoute(t, func(t *testing.T, via route) {
		site := newManagedSite(t, via)
		old, load := releasedSite(t, site.Site, harness.LastRelease(t))
		// Lock every table, as pg_dump does, which blocks any migration.
		tables := site.SQL(t, `SELECT string_agg(schemaname || '.' || tablename, ', ') FROM pg_tables
			WHERE schemaname NOT IN ('pg_catalog', 'information_schema') AND tablename <> 'schema_migrations'`)[0]
		report := connectTo(t, site.DB.With("application_name", "report"),
			"BEGIN; LOCK TABLE "+tables+" IN ACCESS SHARE MODE")

		late := []*harness.Server{site.Launch(t), site.Launch(t)}
		harness.Eventually(t, "the log says what the migration waits for", func() bool {
			return strings.Contains(late[0].Log()+late[1].Log(),
				fmt.Sprintf("pid %d, role %s, application report", report.PgConn().PID(), report.Config().User))
		})
		load.awaitProgress()
		expect.Equal(t, "output while waiting", late[0].Stdout()+late[1].Stdout(), "")

		_, err := report.Exec(t.Context(), "COMMIT")
		must.Succeed(t, err)
		for _, server := range late {
			server.AwaitListening(t)
		}
		wantCurrentSchema(t, site.Site)
		load.use(old, late[0], late[1])
		load.awaitProgress()
		load.stop()
	})
}

func TestANewerSchemaThatDeclaresItselfIsAccepted(t *testing.T) {
	t.Parallel()
	testdb.Each(t, func(t *testing.T, db testdb.Database) {
		site := harness.On(t, db)
		site.Run(t, "migrate")
		ours := len(migrationsOf(t, site))
		expect.Equal(t, "new migrations that declare nothing",
			site.Count(t, "schema_migrations WHERE version > 5 AND works_with = 0"), 0)
		const add = "INSERT INTO schema_migrations (version, name, applied_at, works_with) VALUES ($1, 'future', 0, $2)"
		site.SQL(t, "ALTER TABLE users ADD COLUMN future text NOT NULL DEFAULT ''")
		site.SQL(t, add, ours+1, ours)
		exercise(t, site.Start(t))
		expect.Mentions(t, site.Run(t, "migrate").Stdout, fmt.Sprint("up to date, at version ", ours+1))

		// One migration that needs a later binary is enough to refuse this one, whatever migrations follow.
		site.SQL(t, add, ours+2, ours+1)
		site.SQL(t, add, ours+3, ours)
		fixture.FailedServe(t, site, nil).WantFailure(t, fmt.Sprint(ours+3), "newer", "upgrade")
	})
}
