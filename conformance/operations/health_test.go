package operations_test

import (
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

type printedHealth struct {
	Ready       bool
	URL, Reason string
}

func health(t *testing.T, site *harness.Site, env harness.Env) harness.Result {
	t.Helper()
	return site.Exec(t, harness.Command{Args: []string{"health", "--json"}, Env: env})
}

func wantUnready(t *testing.T, result harness.Result, reason string) {
	t.Helper()
	result.WantFailure(t, "not ready", reason)
	result.Code = 0 // This lets the test parse the output of a failed command.
	printed := harness.Printed[printedHealth](t, result)
	expect.Equal(t, "ready", printed.Ready, false)
	expect.Mentions(t, printed.Reason, reason)
}

func freePort(t *testing.T) string {
	_, port, _ := net.SplitHostPort(harness.FreeAddress(t))
	return port
}

func TestHealthFollowsReadiness(t *testing.T) {
	site := harness.EmptyPostgres(t)
	link := site.Link(t)
	server := site.Start(t)
	// The health command needs only LATCHKEY_ADDR. The other settings here would stop any other command.
	env := harness.Env{
		"LATCHKEY_ADDR": strings.TrimPrefix(server.URL, "http://"),
		"DATABASE_URL":  "", "DATABASE_URL_FILE": "absent", "LATCHKEY_SECRET": "", "BCRYPT_ROUNDS": "many",
	}
	expect.Equal(t, "health", harness.Printed[printedHealth](t, health(t, site, env)), printedHealth{
		Ready: true, URL: server.URL + "/readyz",
	})
	expect.Mentions(t, site.Exec(t, harness.Command{Args: []string{"health"}, Env: env}).WantSuccess(t).Stdout, "Ready")

	link.Cut()
	harness.Eventually(t, "the outage is noticed", func() bool {
		return server.Get(t, "/readyz").Status != http.StatusOK
	})
	wantUnready(t, health(t, site, env), `503: "The database is unavailable`)
}

func TestHealthRejectsResponsesFromOtherServers(t *testing.T) {
	site := harness.EmptySQLite(t)
	var strayCalls atomic.Int32
	stray := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		strayCalls.Add(1)
		_, _ = io.WriteString(w, `{"status":"ok"}`)
	}))
	t.Cleanup(stray.Close)
	for reason, handler := range map[string]http.HandlerFunc{
		"other than Latchkey": func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "<html>") },
		"302": func(w http.ResponseWriter, r *http.Request) {
			http.Redirect(w, r, stray.URL, http.StatusFound)
		},
		"deadline":        func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() },
		"does not answer": func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
	} {
		other := httptest.NewServer(handler)
		t.Cleanup(other.Close)
		// The host is in capitals, because Go never sends a request for "localhost" through a proxy.
		address := strings.Replace(other.Listener.Addr().String(), "127.0.0.1", "LOCALHOST", 1)
		wantUnready(t, health(t, site, harness.Env{"LATCHKEY_ADDR": address, "HTTP_PROXY": stray.URL}), reason)
	}
	expect.Equal(t, "calls elsewhere", strayCalls.Load(), 0)
	wantUnready(t, health(t, site, nil), "port 0")
	wantUnready(t, health(t, site, harness.Env{"LATCHKEY_ADDR": "8080"}), "LATCHKEY_ADDR")
}

func TestAPlatformsPortIsHonoured(t *testing.T) {
	t.Parallel()
	const public = "https://auth.example.com"
	for name, row := range map[string]struct {
		address, issuer string
		everywhere      bool
	}{
		"a public issuer":         {"", public, true},
		"an issuer on that port":  {"", "http://localhost:PORT", false},
		"a host alone, no issuer": {"127.0.0.1", "", false},
	} {
		t.Run(name, func(t *testing.T) {
			site, port := harness.EmptySQLite(t), freePort(t)
			env := harness.Env{
				"PORT": port, "LATCHKEY_ADDR": row.address,
				"LATCHKEY_ISSUER": strings.Replace(row.issuer, "PORT", port, 1),
			}
			host, bound, err := net.SplitHostPort(strings.TrimPrefix(site.Start(t, env).URL, "http://"))
			must.Succeed(t, err)
			expect.Equal(t, "port", bound, port)
			expect.Equal(t, "on every interface", net.ParseIP(host).IsUnspecified(), row.everywhere)
			expect.Equal(t, "asked", harness.Printed[printedHealth](t, health(t, site, env)).URL,
				"http://127.0.0.1:"+port+"/readyz")
		})
	}
	t.Run("unless LATCHKEY_ADDR has a port", func(t *testing.T) {
		taken := httptest.NewServer(nil)
		t.Cleanup(taken.Close)
		_, port, _ := net.SplitHostPort(taken.Listener.Addr().String())
		expect.Mentions(t, harness.EmptySQLite(t).Start(t, harness.Env{"PORT": port, "LATCHKEY_ISSUER": public}).
			URL, "127.0.0.1")
	})
}
