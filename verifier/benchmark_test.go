package verifier_test

import (
	"crypto/ecdsa"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"math/big"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/latchkey/latchkey/internal/testkit/must"
)

func liveBytes() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// BenchmarkCheck alternates between Verify and a bare ecdsa.Verify of the digest, so that a busy machine slows both
// equally. The verifier caches nothing per token, so every check costs as much as the first.
func BenchmarkCheck(b *testing.B) {
	const revocations = 100_000
	s := newIssuer()
	s.pageSize = 5000
	for i := range revocations {
		s.revoke(entry{Kind: []string{"token", "session", "session", "user"}[i%4], ID: fmt.Sprintf("revoked-%014d", i)})
	}
	before := liveBytes()
	v := start(b, s.config())
	perEntry := (liveBytes() - before) / revocations

	tokens := make([]string, 2000)
	for i := range tokens {
		tokens[i] = s.key.sign(fields{
			"sub": fmt.Sprint(i), "jti": fmt.Sprintf("%022d", i), "sid": fmt.Sprintf("%022d", i),
		})
	}
	public := s.key.public().Key.(*ecdsa.PublicKey)
	var checks, bares []time.Duration
	for b.Loop() {
		token := tokens[len(checks)%len(tokens)]
		dot := strings.LastIndexByte(token, '.')
		digest, signature := sha256.Sum256([]byte(token[:dot])),
			must.Value(base64.RawURLEncoding.DecodeString(token[dot+1:]))
		r, s := new(big.Int).SetBytes(signature[:32]), new(big.Int).SetBytes(signature[32:])

		began := time.Now()
		authentic := ecdsa.Verify(public, digest[:], r, s)
		between := time.Now()
		_, err := v.Verify(b.Context(), token)
		checks, bares = append(checks, time.Since(between)), append(bares, between.Sub(began))
		if !authentic || err != nil {
			b.Fatalf("bare: %v, Verify: %v", authentic, err)
		}
	}
	check, checkMean := medianAndMean(checks)
	bare, bareMean := medianAndMean(bares)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(check, "check-p50-µs")
	b.ReportMetric(bare, "bare-p50-µs")
	b.ReportMetric(check/bare, "p50-ratio")
	b.ReportMetric(checkMean/bareMean, "mean-ratio")
	b.ReportMetric(perEntry, "B/revocation")
}

func medianAndMean(times []time.Duration) (median, mean float64) {
	slices.Sort(times)
	for _, took := range times {
		mean += took.Seconds() * 1e6 / float64(len(times))
	}
	return times[len(times)/2].Seconds() * 1e6, mean
}
