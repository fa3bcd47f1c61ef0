package tokens_test

import (
	"errors"
	"math/rand/v2"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/verifier"
)

// BenchmarkLogoutDelay measures the time from a logout on one replica until the token is rejected by a verifier that
// follows the other replica.
func BenchmarkLogoutDelay(b *testing.B) {
	site := harness.PostgresForBenchmark(b)
	servers := site.StartTogether(b, 2)
	account := servers[0].SignUp(b)
	v := startVerifier(b, servers[1], site.CreateClient(b, "api", fixture.AllGrants), verifier.Config{})

	var delays []time.Duration
	for b.Loop() {
		tokens := servers[0].SignIn(b, account)
		wantVerified(b, v, tokens.AccessToken)
		time.Sleep(rand.N(100 * time.Millisecond)) // This keeps the logouts out of step with the polling.
		sent := time.Now()
		servers[0].Logout(b, tokens.AccessToken, tokens.RefreshToken).Want(b, http.StatusOK)
		for {
			_, err := v.Verify(b.Context(), tokens.AccessToken)
			if errors.Is(err, verifier.ErrRevoked) {
				break
			}
			if err != nil || time.Since(sent) > time.Minute {
				b.Fatalf("%v after the logout the verifier says %v", time.Since(sent), err)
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
