package storage_test

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
	"github.com/latchkey/latchkey/internal/testkit/testdb/opened"
	"github.com/latchkey/latchkey/storage"
)

func TestReadThenWriteTransactionsLoseNoUpdate(t *testing.T) {
	locks := map[string]func(context.Context, storage.Handle, int64) (*storage.User, error){
		"row": func(ctx context.Context, tx storage.Handle, id int64) (*storage.User, error) {
			return tx.Users().Lock(ctx, id)
		},
		"named": func(ctx context.Context, tx storage.Handle, id int64) (*storage.User, error) {
			if err := tx.Lock(ctx, "one", "two"); err != nil {
				return nil, err
			}
			return tx.Users().ByID(ctx, id)
		},
	}
	testdb.Each(t, func(t *testing.T, database testdb.Database) {
		replicas := []*storage.DB{opened.Migrated(t, database), opened.Migrated(t, database)}
		for name, lock := range locks {
			const writers = 30
			id := addUser(t, replicas[0], name).ID
			must.Succeed(t, errors.Join(opened.Race(writers, func(i int) error {
				return replicas[i%2].InTx(t.Context(), func(ctx context.Context, tx storage.Handle) error {
					user, err := lock(ctx, tx, id)
					if err != nil {
						return err
					}
					user.PasswordVersion++
					return tx.Users().Update(ctx, user, "password_version")
				})
			})...))
			user, err := replicas[0].Users().ByID(t.Context(), id)
			must.Succeed(t, err)
			if user.PasswordVersion != writers {
				t.Errorf("%s lock: %d of %d updates were kept", name, user.PasswordVersion, writers)
			}
		}
	})
}

func TestTransactionOutlivesItsCaller(t *testing.T) {
	opened.Each(t, func(t *testing.T, db *storage.DB) {
		ctx, hangUp := context.WithCancel(t.Context())
		defer hangUp()
		must.Succeed(t, db.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
			hangUp()
			return tx.Users().Insert(ctx, newUser("ada"))
		}))
		_, err := db.Users().ByUsername(t.Context(), "ada")
		must.Succeed(t, err)
	})
}

func TestClaimHasOneWinnerAndRollsBack(t *testing.T) {
	opened.Each(t, func(t *testing.T, db *storage.DB) {
		errLost, errUndo := errors.New("lost"), errors.New("undo")
		claim := func(outcome error) error {
			return db.InTx(t.Context(), func(ctx context.Context, tx storage.Handle) error {
				if won, err := tx.Counters().Claim(ctx, storage.FirstUser); err != nil {
					return err
				} else if !won {
					return errLost
				}
				return outcome
			})
		}
		wantErr(t, claim(errUndo), errUndo)
		wantOneWinner(t, opened.Race(20, func(int) error { return claim(nil) }), errLost)
	})
}

func TestSQLiteFileIsPrivateAndWhereItWasAskedFor(t *testing.T) {
	path := filepath.Join(t.TempDir(), "odd name?#%41.db")
	db, err := storage.OpenSQLite(t.Context(), path, 1)
	must.Succeed(t, err)
	_, err = db.Migrate(t.Context(), opened.Quiet)
	must.Succeed(t, errors.Join(err, db.Close()))
	info, err := os.Stat(path)
	must.Succeed(t, err)
	if info.Size() == 0 || info.Mode().Perm() != 0o600 {
		t.Errorf("the file has %d bytes and mode %v", info.Size(), info.Mode())
	}
}
