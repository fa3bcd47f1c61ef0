package storage_test

import (
	"context"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
	"github.com/latchkey/latchkey/internal/testkit/testdb/opened"
	"github.com/latchkey/latchkey/storage"
)

func TestUsers(t *testing.T) {
	opened.Each(t, func(t *testing.T, db *storage.DB) {
		ada, bob := addUser(t, db, "ada", "viewer", "admin"), addUser(t, db, "bob")

		t.Run("are listed in pages with sorted roles", func(t *testing.T) {
			page, _, err := db.Users().List(t.Context(), storage.UserFilter{Limit: 1})
			must.Succeed(t, err)
			if len(page) != 1 || page[0].UUID != ada.UUID || page[0].Roles.String() != "admin viewer" {
				t.Fatalf("first page = %+v", page)
			}
			page, _, err = db.Users().List(t.Context(), storage.UserFilter{AfterID: ada.ID, Limit: 1})
			must.Succeed(t, err)
			if len(page) != 1 || page[0].ID != bob.ID || len(page[0].Roles) != 0 {
				t.Fatalf("second page = %+v", page)
			}
		})
		t.Run("have unique emails and usernames", func(t *testing.T) {
			sameEmail, sameName := newUser("x"), newUser("y")
			sameEmail.EmailKey, sameName.UsernameKey = ada.EmailKey, ada.UsernameKey
			wantErr(t, db.Users().Insert(t.Context(), sameEmail), storage.ErrDuplicate)
			wantErr(t, db.Users().Insert(t.Context(), sameName), storage.ErrDuplicate)
			wantOneWinner(t, opened.Race(10, func(int) error {
				return db.Users().Insert(t.Context(), newUser("twin"))
			}), storage.ErrDuplicate)
		})
		t.Run("need no username", func(t *testing.T) {
			for _, user := range []*storage.User{newUser("a"), newUser("b")} {
				user.Username, user.UsernameKey = "", ""
				must.Succeed(t, db.Users().Insert(t.Context(), user))
			}
			_, err := db.Users().ByUsername(t.Context(), "")
			wantErr(t, err, storage.ErrNotFound)
		})
		t.Run("keep quotes and backslashes as text", func(t *testing.T) {
			for _, text := range []string{
				`o'brien`, `end\`, `\' OR 1=1 --`, `"; DROP TABLE users; --`, `? ?0 ?id $1`, `%_`, `\x41`, "é😀",
			} {
				_, err := db.Users().ByUsername(t.Context(), text)
				wantErr(t, err, storage.ErrNotFound)
				added := addUser(t, db, text)
				found, err := db.Users().ByUsername(t.Context(), text)
				must.Succeed(t, err)
				if found.ID != added.ID || found.Username != text {
					t.Errorf("%q came back as %q", text, found.Username)
				}
			}
		})
		t.Run("keep a new password when the old one's hash is upgraded", func(t *testing.T) {
			changed := *bob
			changed.PasswordHash, changed.PasswordVersion = "new", bob.PasswordVersion+1
			must.Succeed(t, db.Users().Update(t.Context(), &changed, "password_hash", "password_version"))
			must.Succeed(t, db.Users().UpgradeHash(t.Context(), bob, "old, upgraded"))
			found, err := db.Users().ByID(t.Context(), bob.ID)
			must.Succeed(t, err)
			if found.PasswordHash != "new" {
				t.Errorf("hash = %q", found.PasswordHash)
			}
		})
	})
}

func TestDeletedUsersIDIsNotUsedAgain(t *testing.T) {
	testdb.Each(t, func(t *testing.T, database testdb.Database) {
		db := opened.Migrated(t, database)
		gone := addUser(t, db, "ada")
		opened.Exec(t, database, "DELETE FROM users")
		if next := addUser(t, db, "bob"); next.ID <= gone.ID {
			t.Errorf("id %d came after %d", next.ID, gone.ID)
		}
		if err := db.Sessions().Insert(t.Context(), newSession("s", gone)); err == nil {
			t.Error("a deleted user got a session")
		}
	})
}

func TestALockThatHadToWaitReturnsTheNewRoles(t *testing.T) {
	database := testdb.Postgres(t)
	db := opened.Migrated(t, database)
	ada := addUser(t, db, "ada", "admin")
	var locked *storage.User
	var waiter errgroup.Group
	must.Succeed(t, db.InLongTx(t.Context(), func(ctx context.Context, tx storage.Handle) error {
		must.Succeed(t, tx.UserRoles().Replace(ctx, ada.ID, []string{"viewer"}))
		must.Succeed(t, tx.Users().Update(ctx, ada, "updated_at"))
		waiter.Go(func() error {
			return db.InLongTx(t.Context(), func(ctx context.Context, tx storage.Handle) (err error) {
				locked, err = tx.Users().Lock(ctx, ada.ID)
				return err
			})
		})
		const waiting = "SELECT pid::text FROM pg_stat_activity " +
			"WHERE datname = current_database() AND wait_event_type = 'Lock'"
		for len(opened.Column(t, database, waiting)) == 0 {
			time.Sleep(10 * time.Millisecond)
		}
		return nil
	}))
	must.Succeed(t, waiter.Wait())
	if locked.Roles.String() != "viewer" {
		t.Errorf("roles = %v", locked.Roles)
	}
}
