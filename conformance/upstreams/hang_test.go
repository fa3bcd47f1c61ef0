package upstreams_test

import (
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/conformance/standin"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

// wikiRequest signs a browser in to the proxied client "wiki", and returns the proxy's auth request for that browser.
func wikiRequest(t *testing.T, visitor *harness.Visitor) harness.Request {
	t.Helper()
	cookiesOf := func(response *harness.Response) string {
		var pairs []string
		for _, cookie := range (&http.Response{Header: response.Header}).Cookies() {
			pairs = append(pairs, cookie.Name+"="+cookie.Value)
		}
		return strings.Join(pairs, "; ")
	}
	request := harness.Request{Path: "/forward-auth?client=wiki"}.
		With("X-Forwarded-Host", fixture.WikiHost).With("X-Forwarded-Uri", "/")
	sent := visitor.Server.Do(t, request.With("Sec-Fetch-Mode", "navigate")).Want(t, http.StatusFound)
	callback := harness.Request{Path: visitor.Open(t, sent.Header.Get("Location")).Away.RequestURI()}
	back := visitor.Server.Do(t, callback.With("Cookie", cookiesOf(sent))).Want(t, http.StatusSeeOther)
	return request.With("Cookie", cookiesOf(back))
}

func faultsOf(t *testing.T, replicas ...*harness.Server) (faults int) {
	t.Helper()
	for _, replica := range replicas {
		faults += int(replica.Metrics(t).Sum(t, "latchkey_upstream_faults_total"))
	}
	return faults
}

func TestAHungDirectoryHoldsUpNoProxiedRequest(t *testing.T) {
	const users = 3
	site := harness.SQLite(t)
	site.Env["LATCHKEY_ACCESS_TTL"] = "1s"
	site.CreateClient(t, "wiki", "--type proxy --redirect-uri https://"+fixture.WikiHost)
	o := newDirectoryFixture(t, site)
	replicas := []*harness.Server{o.Server, site.Start(t, harness.Env{"LATCHKEY_ISSUER": o.Issuer})}
	requests, dns := make([]harness.Request, users), make([]string, users)
	for i := range users {
		account, dn := o.addEntry(t)
		requests[i], dns[i] = wikiRequest(t, o.SignedInVisitor(t, account)), dn
	}
	// browse sends every user's requests to every replica, until the directory has got that many new connections.
	browse := func(connections int) {
		t.Helper()
		before := o.link.Calls()
		round := func() {
			for _, response := range harness.Together(t, replicas, 60, func(i int) harness.Request {
				return requests[i%users]
			}) {
				response.Want(t, http.StatusOK)
			}
		}
		harness.Eventually(t, "the directory is asked", func() bool {
			round()
			return o.link.Calls()-before >= connections
		})
		round()
		expect.Equal(t, "connections", o.link.Calls()-before, connections)
	}

	o.link.Silence()
	browse(users * len(replicas))
	expect.Equal(t, "lookups that ended before the requests were answered", faultsOf(t, replicas...), 0)

	// Once a lookup has failed, each replica makes one attempt on behalf of all users.
	o.link.Cut()
	harness.Eventually(t, "the lookups fail", func() bool { return faultsOf(t, replicas...) == users*len(replicas) })
	o.link.Restore()
	o.link.Silence()
	browse(len(replicas))
	expect.Equal(t, "failed lookups", faultsOf(t, replicas...), users*len(replicas))

	o.Delete(t, dns[0])
	o.link.Cut()
	o.link.Restore()
	harness.Eventually(t, "the removed user is refused", func() bool {
		return o.Do(t, requests[0]).Status == http.StatusUnauthorized
	})
	o.Do(t, requests[1]).Want(t, http.StatusOK)
}

// hang makes a provider hold every request until resume is called. It drops a request whose sender gives up first.
func hang(t *testing.T, p *standin.Provider) (calls *atomic.Int64, resume func()) {
	calls, resumed := new(atomic.Int64), make(chan struct{})
	p.Change(func(q *standin.Quirks) {
		q.Intercept = func(_ http.ResponseWriter, r *http.Request) bool {
			_ = r.ParseForm() // The server notices a closed connection only after it has read the body.
			calls.Add(1)
			select {
			case <-resumed:
				return false
			case <-r.Context().Done():
				return true
			}
		}
	})
	resume = sync.OnceFunc(func() { close(resumed) })
	t.Cleanup(resume)
	return calls, resume
}

func transactions(t *testing.T, site *harness.Site) int {
	t.Helper()
	count, err := strconv.Atoi(site.SQL(t,
		"SELECT xact_commit + xact_rollback FROM pg_stat_database WHERE datname = current_database()")[0])
	must.Succeed(t, err)
	return count
}

func TestOneRecheckAtAHungProviderServesAllWhoWait(t *testing.T) {
	const users, sessionsEach, transactionsEach = 10, 4, 40
	site := harness.Postgres(t)
	s := newProviderFixture(t, site)
	replicas := []*harness.Server{s.Server, site.Start(t, harness.Env{"LATCHKEY_ISSUER": s.Server.Issuer})}
	var sessions []harness.Tokens
	for range users {
		visitor := s.signedIn(t, standin.Person())
		for range sessionsEach {
			sessions = append(sessions, s.Obtain(t, visitor, s.App))
		}
	}
	refreshAll := func(status int) {
		t.Helper()
		for _, response := range harness.Together(t, replicas, len(sessions), func(i int) harness.Request {
			return s.App.Refresh(sessions[i].RefreshToken)
		}) {
			response.Want(t, status)
		}
	}
	// The second replica needs the discovery document first, or all of its rechecks would share the wait for that.
	sessions[0] = replicas[1].Grant(t, s.App.Refresh(sessions[0].RefreshToken))
	calls, resume := hang(t, s.Provider)
	before := transactions(t, site)
	refreshAll(http.StatusServiceUnavailable)
	expect.Equal(t, "requests to the provider", calls.Load(), users)
	if count := transactions(t, site) - before; count > transactionsEach*len(sessions) {
		t.Errorf("%d refreshes cost %d transactions", len(sessions), count)
	}
	resume()
	refreshAll(http.StatusOK)
}

func TestShutdownWaitsForARecheckThatOutlivesItsRequest(t *testing.T) {
	site := harness.SQLite(t)
	site.Env["LATCHKEY_ACCESS_TTL"] = "1s"
	s := newProviderFixture(t, site)
	visitor := s.signedIn(t, standin.Person())
	calls, resume := hang(t, s.Provider)
	harness.Eventually(t, "the provider is asked", func() bool {
		expect.Equal(t, "signed in", s.SignedIn(t, visitor), true)
		return calls.Load() > 0
	})
	expect.Equal(t, "rechecks that ended before the request was answered", faultsOf(t, s.Server), 0)

	const stored = "SELECT hex(sealed) FROM upstream_sessions"
	before := site.SQL(t, stored)[0]
	s.Signal(t, syscall.SIGTERM)
	harness.Eventually(t, "the server stops listening", func() bool {
		_, err := s.Try(harness.Request{Path: "/readyz"})
		return err != nil
	})
	resume()
	expect.Equal(t, "exit code", s.Wait(t), 0)
	expect.Equal(t, "the rotated token is stored", site.SQL(t, stored)[0] != before, true)
}
