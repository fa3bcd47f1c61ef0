package client_test

import (
	"os"
	"reflect"
	"testing"
	"time"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/rotation"
	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
	"github.com/latchkey/latchkey/internal/testkit/testdb/opened"
	"github.com/latchkey/latchkey/storage"
)

func TestMain(m *testing.M) { os.Exit(testdb.Main(m)) }

func newRegistry(db *storage.DB) *client.Registry { return client.NewRegistry(db) }

func validValues() client.Values {
	return client.Values{"client_id": {"app"}, "grants": {client.GrantPassword}}
}

func TestClientIsStoredAsDescribed(t *testing.T) {
	t.Parallel()
	opened.Each(t, func(t *testing.T, db *storage.DB) {
		clients, given := newRegistry(db), validValues()
		given["public"], given["scopes"], given["refresh_grace"] = []string{"on"}, []string{"b", "a", "b"},
			[]string{"0"}
		given["redirect_uris"] = []string{"https://example.com/cb?a=b", "http://[::1]:8000/cb", "com.example.app:/cb"}
		created, secret, err := clients.Create(t.Context(), given)
		must.Succeed(t, err)
		if secret != "" || created.Scopes.String() != "b a" || client.SecretMatches(created.SecretHash, nil) {
			t.Errorf("created %+v with the secret %q", created, secret)
		}
		found, err := clients.Get(t.Context(), "app")
		must.Succeed(t, err)
		if !reflect.DeepEqual(found, created) {
			t.Errorf("read %+v, wrote %+v", found, created)
		}
		_, _, err = clients.RotateSecret(t.Context(), "app", "", 0)
		must.BeRefused(t, err, refusal.Invalid)
		for _, id := range []string{"APP", "", "app\x00", "app\xff"} {
			_, err := clients.Get(t.Context(), id)
			must.BeRefused(t, err, refusal.NotFound)
		}
	})
}

func TestRotatedSecretReachesEveryReplica(t *testing.T) {
	t.Parallel()
	opened.Each(t, func(t *testing.T, db *storage.DB) {
		clients, replica := newRegistry(db), newRegistry(db)
		_, first, err := clients.Create(t.Context(), validValues())
		must.Succeed(t, err)
		expect := func(current, old string) {
			t.Helper()
			found, err := replica.Get(t.Context(), "app")
			must.Succeed(t, err)
			if !client.SecretMatches(found.SecretHash, []byte(current)) ||
				client.SecretMatches(found.SecretHash, []byte(old)) {
				t.Error("the current secret is not the only one that matches")
			}
			overlaps := old != ""
			if client.SecretMatches(found.OldSecretHash, []byte(old)) != overlaps ||
				(found.OldSecretExpiresAt > storage.Now()) != overlaps {
				t.Errorf("want overlap %v, got %+v", overlaps, found)
			}
		}
		expect(first, "")
		for _, overlap := range []time.Duration{-1, rotation.MaxOverlap + 1} {
			_, _, err := clients.RotateSecret(t.Context(), "app", "", overlap)
			must.BeRefused(t, err, refusal.Invalid)
		}
		_, second, err := clients.RotateSecret(t.Context(), "app", "", time.Hour)
		must.Succeed(t, err)
		expect(second, first)
		_, third, err := clients.RotateSecret(t.Context(), "app", "", 0)
		must.Succeed(t, err)
		expect(third, "")
	})
}

func TestDeletedClientIsGoneEverywhereAndKeepsItsID(t *testing.T) {
	t.Parallel()
	opened.Each(t, func(t *testing.T, db *storage.DB) {
		clients, replica := newRegistry(db), newRegistry(db)
		_, _, err := clients.Create(t.Context(), validValues())
		must.Succeed(t, err)
		_, err = replica.Get(t.Context(), "app")
		must.Succeed(t, err)
		must.Succeed(t, clients.Delete(t.Context(), "app"))

		_, err = replica.Get(t.Context(), "app")
		must.BeRefused(t, err, refusal.NotFound)
		must.BeRefused(t, clients.Delete(t.Context(), "app"), refusal.NotFound)
		_, _, err = clients.Create(t.Context(), validValues())
		must.BeRefused(t, err, refusal.Conflict)
		if all, err := clients.List(t.Context()); err != nil || len(all) != 0 {
			t.Errorf("List = %v, %v", all, err)
		}
	})
}
