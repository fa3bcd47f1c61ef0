package storage_test

import (
	"context"
	"reflect"
	"strconv"
	"testing"

	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
	"github.com/latchkey/latchkey/internal/testkit/testdb/opened"
	"github.com/latchkey/latchkey/storage"
)

func addSessions(t *testing.T, db *storage.DB, ids ...string) {
	t.Helper()
	user := addUser(t, db, "ada")
	for _, id := range ids {
		must.Succeed(t, db.Sessions().Insert(t.Context(), newSession(id, user)))
	}
}

func step(generation int64, at storage.Timestamp) storage.Rotation {
	return storage.Rotation{
		Generation: generation, RefreshKeyID: "key", RotatedAt: at, AccessExpiresAt: 150, RefreshExpiresAt: 300,
	}
}

func TestABatchRotatesEachSessionOnce(t *testing.T) {
	opened.Each(t, func(t *testing.T, db *storage.DB) {
		addSessions(t, db, "twice", "ahead", "ended", "mixed")
		ids := []string{"gone", "twice", "ahead", "twice", "ended", "mixed", "mixed"}
		next := []storage.Rotation{
			step(2, 10), step(2, 11), step(3, 12), step(2, 13), step(2, 1000), step(1, 14), step(2, 15),
		}
		next[6].AccessExpiresAt = 50 // An earlier access token outlives this one.
		results, err := db.RotateTogether(ids, next)
		must.Succeed(t, err)
		next[6].AccessExpiresAt = 100

		winners := map[string]int64{}
		for i, result := range results {
			stored, _ := db.Sessions().ByID(t.Context(), ids[i])
			if result != nil {
				winners[ids[i]]++
				if result.Session.ID != ids[i] || result.Session.UserID != result.ID ||
					result.Session.Rotation != next[i] || stored.Rotation != next[i] {
					t.Errorf("ask %d for %+v: answered %+v, stored %+v", i, next[i], result, stored)
				}
			}
		}
		for id, want := range map[string]int64{"twice": 1, "ahead": 0, "ended": 0, "mixed": 1} {
			stored, err := db.Sessions().ByID(t.Context(), id)
			must.Succeed(t, err)
			if winners[id] != want || stored.Generation != 1+want {
				t.Errorf("%s: %d winners and generation %d, want %d winners", id, winners[id], stored.Generation, want)
			}
		}
	})
}

func TestBatchedRotationsHaveOneWinnerAcrossReplicas(t *testing.T) {
	testdb.Each(t, func(t *testing.T, database testdb.Database) {
		replicas := []*storage.DB{opened.Migrated(t, database), opened.Migrated(t, database)}
		addSessions(t, replicas[0], "0", "1", "2")
		const each = 20
		errs := opened.Race(3*each, func(i int) error {
			rotated, err := replicas[i%2].TryRotation(strconv.Itoa(i/each), step(2, 10),
				storage.RotationConditions{PermissionsVersion: 1})
			if err == nil && rotated == nil {
				return storage.ErrNotFound
			}
			return err
		})
		for i := range 3 {
			wantOneWinner(t, errs[i*each:][:each], storage.ErrNotFound)
		}
	})
}

func TestARotationReturnsItsUserOrChangesNothing(t *testing.T) {
	testdb.Each(t, func(t *testing.T, database testdb.Database) {
		db := opened.Migrated(t, database)
		id := addUser(t, db, "bob", "viewer", "admin").ID
		user, err := db.Users().ByID(t.Context(), id)
		must.Succeed(t, err)
		must.Succeed(t, db.Sessions().Insert(t.Context(), newSession("s", user)))
		if stale, err := db.TryRotation("s", step(2, 10),
			storage.RotationConditions{PermissionsVersion: user.PermissionsVersion - 1}); stale != nil || err != nil {
			t.Fatalf("with stale rights: %+v, %v", stale, err)
		}
		rotated, err := db.TryRotation("s", step(2, 10),
			storage.RotationConditions{PermissionsVersion: user.PermissionsVersion})
		must.Succeed(t, err)
		stored, err := db.Sessions().ByID(t.Context(), "s")
		must.Succeed(t, err)
		if rotated == nil || !reflect.DeepEqual(rotated.User, *user) || !reflect.DeepEqual(rotated.Session, *stored) {
			t.Fatalf("got %+v, want %+v and %+v", rotated, user, stored)
		}
		opened.Exec(t, database, "UPDATE users SET disabled = true")
		if disabled, err := db.TryRotation("s", step(3, 10),
			storage.RotationConditions{PermissionsVersion: user.PermissionsVersion}); disabled != nil || err != nil {
			t.Fatalf("for a disabled user: %+v, %v", disabled, err)
		}
	})
}

func TestARotationSkipsALockedSession(t *testing.T) {
	db := opened.Migrated(t, testdb.Postgres(t))
	addSessions(t, db, "locked", "free")
	must.Succeed(t, db.InLongTx(t.Context(), func(ctx context.Context, tx storage.Handle) error {
		_, err := tx.Sessions().Lock(ctx, "locked")
		must.Succeed(t, err)
		results, err := db.RotateTogether([]string{"locked", "free"}, []storage.Rotation{step(2, 10), step(2, 10)})
		if err == nil && (results[0] != nil || results[1] == nil) {
			t.Errorf("answers = %+v, want only the second", results)
		}
		return err
	}))
}
