package operations_test

import (
	"encoding/json"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

func TestMetrics(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		// Every value that the caller controls contains this word.
		const marker = "zebra"
		app := site.CreateClient(t, marker, fixture.AllGrants+"--scope "+marker)
		server := site.Start(t, harness.Env{"LATCHKEY_DB_MAX_CONNS": "7"})
		account := server.SignUp(t)

		replayed, loggedOut := server.SignIn(t, account), server.SignIn(t, account)
		expect.Unauthorized(t, server.Login(t, marker, account.Password))
		server.Rotate(t, replayed.RefreshToken)
		expect.Unauthorized(t, server.Refresh(t, replayed.RefreshToken))
		server.Logout(t, loggedOut.AccessToken, loggedOut.RefreshToken).Want(t, http.StatusOK)
		third := server.Grant(t, app.Refresh(server.Grant(t, app.Password(account)).RefreshToken))
		server.Do(t, app.Revoke(third.RefreshToken)).Want(t, http.StatusOK)
		server.Grant(t, app.Credentials("scope", marker))
		server.Do(t, app.Post("/oauth2/token", "grant_type", marker)).Want(t, http.StatusBadRequest)
		server.Get(t, "/"+marker).Want(t, http.StatusNotFound)
		server.Get(t, "/api/auth/"+marker).Want(t, http.StatusNotFound)
		server.Do(t, harness.Request{Method: marker, Path: "/api/auth/me"}).Want(t, http.StatusMethodNotAllowed)

		metrics := server.Metrics(t)
		for series, want := range map[string]float64{
			`logins_total outcome="success"`:                          3,
			`logins_total outcome="invalid_credentials"`:              1,
			`logins_total outcome="disabled"`:                         0,
			`tokens_issued_total grant="login"`:                       2,
			`tokens_issued_total grant="refresh"`:                     1,
			`tokens_issued_total grant="password"`:                    1,
			`tokens_issued_total grant="refresh_token"`:               1,
			`tokens_issued_total grant="client_credentials"`:          1,
			`refresh_replays_total`:                                   1,
			`revocations_total reason="logout"`:                       1,
			`revocations_total reason="revoke"`:                       1,
			`revocations_total reason="replay"`:                       1,
			`http_requests_total /api/auth/login" status="200"`:       2,
			`http_requests_total /api/auth/login" status="401"`:       1,
			`http_request_duration_seconds_count /api/auth/register"`: 1,
			`password_hash_queue_length`:                              0,
		} {
			words := strings.Fields(series)
			expect.Equal(t, series, metrics.Sum(t, "latchkey_"+words[0], words[1:]...), want)
		}
		// SQLite has one write connection in addition to the read connections.
		expect.Equal(t, "pool size", metrics.Sum(t, "latchkey_db_connections_max"),
			map[string]float64{"postgres": 7, "sqlite": 8}[site.DB.Name])
		expect.Omits(t, strings.ToLower(string(metrics)), marker)
	})
}

func TestMetricsOnTheirOwnAddressLeaveTheMainOne(t *testing.T) {
	server := harness.SQLite(t).Start(t, harness.Env{"LATCHKEY_METRICS_ADDR": "127.0.0.1:0"})
	private := regexp.MustCompile(`http://127\.0\.0\.1:\d+/metrics`)
	harness.Eventually(t, "the address is printed", func() bool { return private.MatchString(server.Stdout()) })
	for address, want := range map[string]int{
		private.FindString(server.Stdout()): http.StatusOK,
		server.URL + "/metrics":             http.StatusNotFound,
	} {
		response, err := http.Get(address) // The OpenAPI document describes only the main listener.
		must.Succeed(t, err)
		must.Succeed(t, response.Body.Close())
		expect.Equal(t, address, response.StatusCode, want)
	}
}

func TestEachRequestIsLoggedOnceUnderItsID(t *testing.T) {
	server := harness.SQLite(t).Start(t, harness.Env{"LATCHKEY_LOG_LEVEL": "debug"})
	account := server.SignUp(t)
	responses := []*harness.Response{
		server.Login(t, account.Email, account.Password),
		server.Login(t, account.Password, account.Password), // The user typed the password into the wrong field.
		server.Get(t, "/api/auth/me?access_token="+server.SignIn(t, account).AccessToken),
		server.Get(t, "/nothing%0Aforged-line"),
	}
	server.Stop(t)

	statuses := map[string][]int{}
	for line := range strings.Lines(server.Log()) {
		var entry struct {
			RequestID string `json:"request_id"`
			Status    int    `json:"status"`
		}
		if err := json.Unmarshal([]byte(line), &entry); err != nil {
			t.Errorf("a log line is not JSON: %q", line)
		}
		if entry.RequestID != "" && entry.Status != 0 {
			statuses[entry.RequestID] = append(statuses[entry.RequestID], entry.Status)
		}
	}
	for _, response := range responses {
		expect.Equal(t, "logged after "+response.String(), statuses[response.Header.Get("X-Request-Id")],
			[]int{response.Status})
	}
}
