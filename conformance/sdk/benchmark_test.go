package sdk_test

import (
	"math/rand/v2"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

// BenchmarkLogoutDelay measures the time from a logout on one replica until the token is refused by an Express app that
// follows the other replica. The time includes the HTTP request to that app.
func BenchmarkLogoutDelay(b *testing.B) {
	site := harness.PostgresForBenchmark(b)
	followed := site.Start(b) // The first server's address is the issuer.
	server := site.Start(b)
	account := server.SignUp(b)
	plain := apis(followed.Issuer, site.CreateClient(b, "api", fixture.AllGrants))["plain"]
	app := startJavaScriptDrivers(b, harness.NeedPackage(b), map[string]options{"plain": plain})[0]
	path := app.path("plain", "/any")

	var delays []time.Duration
	for b.Loop() {
		tokens := server.SignIn(b, account)
		header := bearer(tokens.AccessToken)(path)
		if got := app.get(b, path, header); !accepted.matches(got) {
			b.Fatalf("before the logout the app says %q", got.Description)
		}
		time.Sleep(rand.N(100 * time.Millisecond)) // This keeps the logouts out of step with the polling.
		sent := time.Now()
		server.Logout(b, tokens.AccessToken, tokens.RefreshToken).Want(b, http.StatusOK)
		for got := app.get(b, path, header); !revoked.matches(got); got = app.get(b, path, header) {
			if !accepted.matches(got) || time.Since(sent) > time.Minute {
				b.Fatalf("%v after the logout the app answers %d %q", time.Since(sent), got.Status, got.Description)
			}
			time.Sleep(time.Millisecond)
		}
		delays = append(delays, time.Since(sent))
	}
	slices.Sort(delays)
	b.ReportMetric(0, "ns/op")
	for unit, percent := range map[string]int{"p50-ms": 50, "p99-ms": 99, "max-ms": 100} {
		b.ReportMetric(delays[(len(delays)*percent+99)/100-1].Seconds()*1000, unit)
	}
}
