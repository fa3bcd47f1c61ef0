package accounts_test

import (
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/harness"
)

type appStatus struct {
	CaddyStatus       string `json:"caddy_status"`
	UserSetupComplete bool   `json:"user_setup_complete"`
}

func status(t *testing.T, server *harness.Server) appStatus {
	t.Helper()
	response := server.Get(t, "/api/status")
	data := harness.Data[appStatus](t, response, http.StatusOK)
	expect.Equal(t, "message", expect.Message(t, response), "Status retrieved successfully")
	expect.SameSet(t, "data", expect.DataMembers(t, response), "caddy_status", "user_setup_complete")
	return data
}

func TestStatusTellsWhetherSetupIsComplete(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		server := site.Start(t)
		expect.Equal(t, "status", status(t, server), appStatus{"healthy", false})
		server.SignUp(t)
		expect.Equal(t, "status", status(t, server), appStatus{"healthy", true})
	})
}

func TestStatusProbe(t *testing.T) {
	for _, row := range []struct {
		name, want string
		handle     http.HandlerFunc
	}{
		{"up", "healthy", func(http.ResponseWriter, *http.Request) {}},
		{"failing", "unhealthy", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadGateway) }},
		{"hanging", "unhealthy", func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }},
	} {
		t.Run(row.name, func(t *testing.T) {
			site := harness.SQLite(t)
			var probes atomic.Int64
			target := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				probes.Add(1)
				row.handle(w, r)
			}))
			t.Cleanup(target.Close)
			server := site.Start(t, harness.Env{"LATCHKEY_STATUS_URL": target.URL})

			const requests = 20
			for _, response := range harness.Together(t, []*harness.Server{server}, requests,
				func(int) harness.Request {
					return harness.Request{Path: "/api/status"}
				}) {
				expect.Equal(t, "caddy_status", harness.Data[appStatus](t, response, http.StatusOK).CaddyStatus,
					row.want)
			}
			if count := probes.Load(); count == 0 || count > requests/2 {
				t.Errorf("%d requests made %d probes, want a shared one", requests, count)
			}
		})
	}
}
