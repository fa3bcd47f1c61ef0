package keys_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
	"github.com/latchkey/latchkey/internal/testkit/testdb/opened"
	"github.com/latchkey/latchkey/keys"
)

var hourLong = keys.Requirement{Algorithm: keys.ES256, TokenLifetime: time.Hour}

// replica is a ring whose JWKS may be cached for ten minutes.
type replica struct {
	*keys.Ring
	t        *testing.T
	database testdb.Database
}

func newReplica(t *testing.T, database testdb.Database) replica {
	t.Helper()
	db := opened.Migrated(t, database)
	vault, err := keys.OpenVault(t.Context(), db, secret)
	must.Succeed(t, err)
	ring := keys.NewRing(db, vault)
	must.Succeed(t, ring.SetJWKSMaxAge(t.Context(), 10*time.Minute))
	must.Succeed(t, ring.Prepare(t.Context(), hourLong))
	return replica{ring, t, database}
}

// age moves the keys' timestamps into the past.
func (r replica) age(by time.Duration) {
	r.t.Helper()
	for _, column := range []string{"created_at", "ready_at", "activated_at", "retired_at"} {
		opened.Exec(r.t, r.database,
			fmt.Sprintf("UPDATE keys SET %[1]s = %[1]s - %d WHERE %[1]s > 0", column, by.Microseconds()))
	}
}

// advance simulates the wait, runs Maintain, and checks the number of retired keys.
func (r replica) advance(wait, period time.Duration, retired int) {
	r.t.Helper()
	r.age(wait)
	must.Succeed(r.t, r.Maintain(r.t.Context(), period, hourLong))
	want := append([]string{"active", "pending"}, slices.Repeat([]string{"retired"}, retired)...)
	if got := opened.Column(r.t, r.database, "SELECT state FROM keys ORDER BY state"); !slices.Equal(got, want) {
		r.t.Fatalf("after another %v the keys are %v, want %v", wait, got, want)
	}
}

func TestLifeCycle(t *testing.T) {
	testdb.Each(t, func(t *testing.T, database testdb.Database) {
		const day = 24 * time.Hour
		r := newReplica(t, database)
		token := sign(t, r.Last(), keys.ES256, "JWT")
		r.advance(23*time.Hour, day, 0)
		r.advance(day, 0, 0) // automatic rotation is off
		r.advance(0, day, 1)
		r.advance(time.Hour, day, 1)
		_, err := r.Last().Verify(token, "JWT", keys.ES256)
		must.Succeed(t, err)
		r.advance(2*time.Minute, day, 0)
		if _, err := r.Last().Verify(token, "JWT", keys.ES256); !errors.Is(err, keys.ErrInvalidToken) {
			t.Errorf("a removed key's token gives %v", err)
		}
	})
}

func TestKeyIsPublishedForMaxAgeBeforeItSigns(t *testing.T) {
	t.Parallel()
	r := newReplica(t, testdb.SQLite(t))
	r.advance(time.Minute, time.Second, 1) // the first pending key is in every JWKS ever served
	r.advance(9*time.Minute, time.Second, 1)
	r.advance(2*time.Minute, time.Second, 2)

	must.Succeed(t, r.Rotate(t.Context()))
	r.advance(9*time.Minute, 0, 2)
	r.advance(2*time.Minute, 0, 3)
	r.advance(11*time.Minute, 0, 3) // one request causes only one rotation
}

func TestLoweredMaxAgeWaitsForOlderCaches(t *testing.T) {
	t.Parallel()
	r := newReplica(t, testdb.SQLite(t))
	must.Succeed(t, r.SetJWKSMaxAge(t.Context(), time.Second))
	r.advance(9*time.Minute, time.Second, 0)
	r.advance(2*time.Minute, time.Second, 1)
	r.advance(5*time.Second, time.Second, 2)
}

func TestRacingReplicasRotateOnce(t *testing.T) {
	testdb.Each(t, func(t *testing.T, database testdb.Database) {
		replicas := make([]replica, 6)
		for i := range replicas {
			replicas[i] = newReplica(t, database)
		}
		replicas[0].age(2 * time.Hour)
		must.Succeed(t, errors.Join(opened.Race(len(replicas), func(i int) error {
			return replicas[i].Maintain(t.Context(), time.Hour, hourLong)
		})...))
		replicas[0].advance(0, time.Hour, 1)
		for _, r := range replicas {
			if r.Last().JWKSETag() != replicas[0].Last().JWKSETag() {
				t.Error("two replicas publish different keys")
			}
		}
	})
}
