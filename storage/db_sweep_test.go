package storage_test

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"testing"

	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
	"github.com/latchkey/latchkey/internal/testkit/testdb/opened"
	"github.com/latchkey/latchkey/storage"
)

func TestSweepTakesOnlyWhatExpired(t *testing.T) {
	testdb.Each(t, func(t *testing.T, database testdb.Database) {
		db := opened.Migrated(t, database)
		user := addUser(t, db, "ada")
		must.Succeed(t, db.InLongTx(t.Context(), func(ctx context.Context, tx storage.Handle) error {
			revoke := func(id string, until storage.Timestamp) {
				tx.Revocations().Add(storage.Revocation{Kind: storage.RevokedToken, ID: id, ExpiresAt: until})
			}
			for i := range 2*storage.SweepBatch + 1 {
				must.Succeed(t, tx.Sessions().Insert(ctx, newSession(strconv.Itoa(i), user)))
				revoke(strconv.Itoa(i), 200)
			}
			revoke("live", 201)
			for id, until := range map[string]storage.Timestamp{"refreshed": 500, "capped": 5000} {
				must.Succeed(t, tx.Sessions().Insert(ctx, newSession(id, user)))
				_, err := tx.Sessions().Rotate(ctx, id, storage.Rotation{Generation: 2, RefreshExpiresAt: until})
				must.Succeed(t, err)
			}
			return nil
		}))
		for _, step := range []struct {
			now  storage.Timestamp
			left []string
		}{
			{200, []string{"capped", "live", "refreshed"}},
			{499, []string{"capped", "refreshed"}},
			{500, []string{"capped"}},
			{1000, nil},
		} {
			must.Succeed(t, errors.Join(opened.Race(2, func(int) error { return db.Sweep(t.Context(), step.now) })...))
			left := opened.Column(t, database,
				"SELECT id FROM sessions UNION ALL SELECT id FROM revocations ORDER BY id")
			if !slices.Equal(left, step.left) {
				t.Fatalf("at %d: %v are left, want %v", step.now, left, step.left)
			}
		}
	})
}
