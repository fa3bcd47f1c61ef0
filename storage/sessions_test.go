package storage_test

import (
	"context"
	"testing"

	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb/opened"
	"github.com/latchkey/latchkey/storage"
)

func TestRotateIsACompareAndSwap(t *testing.T) {
	opened.Each(t, func(t *testing.T, db *storage.DB) {
		user := addUser(t, db, "ada")
		must.Succeed(t, db.Sessions().Insert(t.Context(), newSession("s", user)))
		rotate := func(generation int64, at storage.Timestamp) (*storage.Session, error) {
			return db.Sessions().Rotate(t.Context(), "s", storage.Rotation{
				Generation: generation, RotatedAt: at, AccessExpiresAt: 50, RefreshExpiresAt: 300,
			})
		}
		wantOneWinner(t, opened.Race(50, func(int) error {
			_, err := rotate(2, 10)
			return err
		}), storage.ErrNotFound)

		_, err := rotate(4, 20)
		wantErr(t, err, storage.ErrNotFound)
		_, err = rotate(3, 1000) // the session's end
		wantErr(t, err, storage.ErrNotFound)

		session, err := rotate(3, 20)
		must.Succeed(t, err)
		// The first access token outlives the later ones.
		want := storage.Rotation{Generation: 3, RotatedAt: 20, AccessExpiresAt: 100, RefreshExpiresAt: 300}
		if session.Rotation != want || session.UserID != user.ID {
			t.Errorf("session = %+v, want %+v", session, want)
		}
	})
}

func TestTokenState(t *testing.T) {
	opened.Each(t, func(t *testing.T, db *storage.DB) {
		ada, bob := addUser(t, db, "ada", "viewer", "admin"), addUser(t, db, "bob")
		must.Succeed(t, db.Sessions().Insert(t.Context(), newSession("s", ada)))
		must.Succeed(t, db.InTx(t.Context(), func(_ context.Context, tx storage.Handle) error {
			tx.Revocations().Add(storage.Revocation{Kind: storage.RevokedToken, ID: "revoked"})
			return nil
		}))
		own, err := db.TokenState(ada.ID, "s", "live")
		must.Succeed(t, err)
		if own.SessionClientID != "app" || own.SessionGeneration != 1 || own.TokenRevoked ||
			own.Roles.String() != "admin viewer" {
			t.Errorf("own session: %+v", own)
		}
		foreign, err := db.TokenState(bob.ID, "s", "revoked")
		must.Succeed(t, err)
		if foreign.SessionClientID != "" || foreign.SessionGeneration != 0 || !foreign.TokenRevoked {
			t.Errorf("another user's session: %+v", foreign)
		}
		_, err = db.TokenState(bob.ID+1, "s", "live")
		wantErr(t, err, storage.ErrNotFound)
	})
}
