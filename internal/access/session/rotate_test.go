package session_test

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
	"github.com/latchkey/latchkey/internal/testkit/testdb/opened"
	"github.com/latchkey/latchkey/storage"
)

func TestReplayEndsOnlyItsSession(t *testing.T) {
	each(t, func(t *testing.T, r *replica) {
		authentication := r.register()
		bystander := r.logIn(authentication)
		for _, rotations := range []int{1, 5} {
			first := r.logIn(authentication)
			latest := first
			for range rotations {
				latest = r.rotated(latest)
			}
			must.Succeed(t, errors.Join(r.check(first), r.check(latest)))
			r.wantNoRefresh(first)
			r.wantEnded(latest)
		}
		must.Succeed(t, r.check(r.rotated(bystander)))
	})
}

func TestParallelRefreshesAcrossReplicas(t *testing.T) {
	testdb.Each(t, func(t *testing.T, database testdb.Database) {
		r, other := newReplica(t, opened.Migrated(t, database)), newReplica(t, opened.Migrated(t, database))
		const uses = 30
		race := func(grace time.Duration) []tokenPair {
			r.policy.Grace, other.policy.Grace = grace, grace
			first, answers := r.logIn(r.register()), make([]tokenPair, uses)
			for _, err := range opened.Race(uses, func(i int) (err error) {
				answers[i], err = []*replica{r, other}[i%2].rotate(first)
				return err
			}) {
				if err != nil {
					must.BeRefused(t, err, refusal.RefreshInvalid)
				}
			}
			return slices.DeleteFunc(answers, func(answer tokenPair) bool { return answer == tokenPair{} })
		}

		won := race(0)
		if len(won) != 1 {
			t.Fatalf("without grace: %d successes, want 1", len(won))
		}
		r.wantEnded(won[0])

		won = race(time.Minute)
		if len(won) != uses {
			t.Fatalf("with grace: %d successes, want %d", len(won), uses)
		}
		for _, answer := range won {
			must.Succeed(t, r.check(answer))
			if answer.refresh != won[0].refresh {
				t.Fatal("with grace: two different successors")
			}
		}
		must.Succeed(t, r.check(r.rotated(won[0])))
	})
}

func TestGraceCoversOnlyTheLastConsumedToken(t *testing.T) {
	each(t, func(_ *testing.T, r *replica) {
		r.policy.Grace = time.Minute
		authentication := r.register()

		first := r.logIn(authentication)
		third := r.rotated(r.rotated(first))
		r.wantNoRefresh(first)
		r.wantEnded(third)

		first = r.logIn(authentication)
		second := r.rotated(first)
		r.editSession(second, "rotated_at", func(row *storage.Session) {
			row.RotatedAt = row.RotatedAt.Add(-r.policy.Grace)
		})
		r.wantNoRefresh(first)
		r.wantEnded(second)
	})
}

func TestAnotherClientNeitherUsesNorEndsASession(t *testing.T) {
	each(t, func(t *testing.T, r *replica) {
		spent := r.logIn(r.register())
		current := r.rotated(spent)
		stranger := *r
		stranger.policy.ClientID = "stranger"
		stranger.wantNoRefresh(spent)
		stranger.wantNoRefresh(current)
		must.Succeed(t, r.check(r.rotated(current)))
	})
}

func TestExpiry(t *testing.T) {
	each(t, func(t *testing.T, r *replica) {
		authentication := r.register()
		r.MaxAge = r.policy.AccessTTL / 2
		capped := r.logIn(authentication)
		if claims := r.claims(capped); claims.ExpiresAt-claims.IssuedAt != int64(r.MaxAge.Seconds()) {
			t.Errorf("a token outlives its session: %+v", claims.Common)
		}
		r.editSession(capped, "ends_at", func(row *storage.Session) { row.EndsAt = row.CreatedAt })
		r.wantNoRefresh(capped)

		r.policy.AccessTTL, r.policy.RefreshTTL = time.Microsecond, time.Microsecond
		idle := r.logIn(authentication)
		must.BeRefused(t, r.check(idle), refusal.TokenExpired)
		r.wantNoRefresh(idle)
	})
}

func TestRefreshPicksUpCurrentRoles(t *testing.T) {
	each(t, func(t *testing.T, r *replica) {
		r.register() // The first user becomes the admin.
		authentication := r.register()
		first := r.logIn(authentication)
		must.Succeed(t, r.DB.UserRoles().Add(t.Context(), authentication.User().ID, []string{role.Operator}))
		before, after := r.claims(first), r.claims(r.rotated(first))
		if len(before.Permissions) != 0 || !slices.Contains(after.Permissions, role.UserRead) {
			t.Errorf("permissions went from %v to %v", before.Permissions, after.Permissions)
		}
	})
}
