package storage_test

import (
	"errors"
	"os"
	"slices"
	"testing"

	"github.com/google/uuid"

	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
	"github.com/latchkey/latchkey/storage"
)

func TestMain(m *testing.M) { os.Exit(testdb.Main(m)) }

func wantErr(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("error = %v, want %v", got, want)
	}
}

// wantOneWinner checks that one call succeeded and all others failed with lost.
func wantOneWinner(t *testing.T, errs []error, lost error) {
	t.Helper()
	losses := slices.DeleteFunc(slices.Clone(errs), func(err error) bool { return err == nil })
	if winners := len(errs) - len(losses); winners != 1 {
		t.Fatalf("%d winners, want 1: %v", winners, errs)
	}
	for _, err := range losses {
		wantErr(t, err, lost)
	}
}

func newUser(name string, roles ...string) *storage.User {
	email := name + "@example.com"
	return &storage.User{
		UUID: uuid.NewString(), Email: email, EmailKey: email, Username: name, UsernameKey: name, Roles: roles,
	}
}

func addUser(t *testing.T, db *storage.DB, name string, roles ...string) *storage.User {
	t.Helper()
	user := newUser(name, roles...)
	must.Succeed(t, db.Users().Insert(t.Context(), user))
	return user
}

// newSession's tokens expire at 100 and 200, and it ends at 1000.
func newSession(id string, user *storage.User) *storage.Session {
	return &storage.Session{
		ID: id, UserID: user.ID, ClientID: "app", EndsAt: 1000,
		Rotation: storage.Rotation{Generation: 1, AccessExpiresAt: 100, RefreshExpiresAt: 200},
	}
}
