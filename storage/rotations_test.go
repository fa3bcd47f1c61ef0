package storage_test

import (
	"context"
	"strconv"
	"testing"
	"time"

	"github.com/latchkey/latchkey/internal/testdb"
	"github.com/latchkey/latchkey/internal/testdb/opened"
	"github.com/latchkey/latchkey/storage"
)

func addSessions(t *testing.T, db *storage.DB, ids ...string) {
	t.Helper()
	user := addUser(t, db, "ada")
	for _, id := range ids {
		must(t, db.Sessions().Insert(t.Context(), newSession(id, user)))
	}
}

func step(generation int64, at storage.Instant) storage.Rotation {
	return storage.Rotation{Generation: generation, RefreshKeyID: "key", RotatedAt: at, AccessExpiresAt: 150, RefreshExpiresAt: 300}
}

func TestABatchRotatesEachSessionOnce(t *testing.T) {
	opened.Each(t, func(t *testing.T, db *storage.DB) {
		addSessions(t, db, "twice", "ahead", "ended", "mixed")
		ids := []string{"gone", "twice", "ahead", "twice", "ended", "mixed", "mixed"}
		next := []storage.Rotation{step(2, 10), step(2, 11), step(3, 12), step(2, 13), step(2, 1000), step(1, 14), step(2, 15)}
		next[6].AccessExpiresAt = 50 // An earlier access token outlives this one.
		answers, err := db.RotateTogether(ids, next)
		must(t, err)
		next[6].AccessExpiresAt = 100

		winners := map[string]int64{}
		for i, answer := range answers {
			stored, _ := db.Sessions().ByID(t.Context(), ids[i])
			if answer != nil {
				winners[ids[i]]++
				if answer.ID != ids[i] || answer.Rotation != next[i] || stored.Rotation != next[i] {
					t.Errorf("ask %d for %+v: answered %+v, stored %+v", i, next[i], answer, stored)
				}
			}
		}
		for id, want := range map[string]int64{"twice": 1, "ahead": 0, "ended": 0, "mixed": 1} {
			stored, err := db.Sessions().ByID(t.Context(), id)
			must(t, err)
			if winners[id] != want || stored.Generation != 1+want {
				t.Errorf("%s: %d winners and generation %d, want %d winners", id, winners[id], stored.Generation, want)
			}
		}
	})
}

func TestGatheredRotationsHaveOneWinnerAcrossReplicas(t *testing.T) {
	testdb.Each(t, func(t *testing.T, database testdb.Database) {
		replicas := []*storage.DB{opened.Migrated(t, database), opened.Migrated(t, database)}
		addSessions(t, replicas[0], "0", "1", "2")
		const each = 20
		errs := opened.Race(3*each, func(i int) error {
			_, err := replicas[i%2].RotateSession(t.Context(), strconv.Itoa(i/each), step(2, 10))
			return err
		})
		for i := range 3 {
			wantOneWinner(t, errs[i*each:][:each], storage.ErrNotFound)
		}
	})
}

func TestALockedSessionWaitsAlone(t *testing.T) {
	database := testdb.Postgres(t)
	db := opened.Migrated(t, database)
	addSessions(t, db, "kept", "deleted", "free")
	results := map[string]chan error{"kept": make(chan error, 1), "deleted": make(chan error, 1)}
	must(t, db.InLongTx(t.Context(), func(ctx context.Context, tx storage.Handle) error {
		_, err := tx.Sessions().Lock(ctx, "kept")
		must(t, err)
		_, err = tx.Sessions().Delete(ctx, "deleted")
		must(t, err)
		for id, result := range results {
			go func() {
				_, err := db.RotateSession(ctx, id, step(2, 10))
				result <- err
			}()
		}
		const waiting = "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"
		for len(opened.Column(t, database, waiting)) < len(results) {
			if len(results["kept"])+len(results["deleted"]) > 0 {
				t.Fatal("a rotation did not wait for its row")
			}
			time.Sleep(10 * time.Millisecond)
		}
		_, err = db.RotateSession(ctx, "free", step(2, 10))
		return err
	}))
	must(t, <-results["kept"])
	wantErr(t, <-results["deleted"], storage.ErrNotFound)
}
