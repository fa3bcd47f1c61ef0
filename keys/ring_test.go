package keys_test

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
	"github.com/latchkey/latchkey/internal/testkit/testdb/opened"
	"github.com/latchkey/latchkey/keys"
	"github.com/latchkey/latchkey/storage"
)

func TestKeysAreTheSameAfterARestart(t *testing.T) {
	testdb.Each(t, func(t *testing.T, database testdb.Database) {
		db := opened.Migrated(t, database)
		before := mustStart(t, db)
		must.Succeed(t, db.Close())
		after := mustStart(t, opened.Migrated(t, database))
		if !bytes.Equal(before.JWKS(), after.JWKS()) {
			t.Errorf("the JWKS changed from %s to %s", before.JWKS(), after.JWKS())
		}
		for _, algorithm := range []keys.Algorithm{keys.ES256, keys.HS256} {
			if payload, err := after.Verify(sign(t, before, algorithm, "JWT"), "JWT", algorithm); err != nil ||
				string(payload) != "payload" {
				t.Errorf("%s: Verify = %q, %v", algorithm, payload, err)
			}
		}
	})
}

func TestReplicasThatStartTogetherShareTheirKeys(t *testing.T) {
	testdb.Each(t, func(t *testing.T, database testdb.Database) {
		const count = 6
		replicas, sets := make([]*storage.DB, count), make([]*keys.Set, count)
		for i := range replicas {
			replicas[i] = opened.Migrated(t, database)
		}
		must.Succeed(t, errors.Join(opened.Race(count, func(i int) (err error) {
			sets[i], err = start(t.Context(), replicas[i], secret)
			return err
		})...))
		got := opened.Column(t, database, "SELECT algorithm || ' ' || state FROM keys ORDER BY algorithm, state")
		if want := []string{
			"ES256 active", "ES256 pending", "HS256 active", "HS256 pending",
		}; !slices.Equal(got, want) {
			t.Errorf("keys = %v, want %v", got, want)
		}
		for _, set := range sets {
			if sign(t, set, keys.HS256, "JWT") != sign(t, sets[0], keys.HS256, "JWT") {
				t.Error("two replicas sign with different keys")
			}
		}
	})
}

func TestKeyRemembersItsLongestTokenLife(t *testing.T) {
	opened.Each(t, func(t *testing.T, db *storage.DB) {
		mustStart(t, db, keys.Requirement{Algorithm: keys.ES256, TokenLifetime: time.Hour})
		set := mustStart(t, db)
		active, err := set.Active(keys.ES256)
		must.Succeed(t, err)
		rows := stored(t, db)
		row := rows[slices.IndexFunc(rows, func(row *storage.Key) bool { return row.ID == active.ID })]
		if lifetime := row.TokenLifetime.Duration(); lifetime != time.Hour {
			t.Errorf("token life = %v", lifetime)
		}
	})
}
