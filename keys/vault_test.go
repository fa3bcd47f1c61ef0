package keys_test

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
	"github.com/latchkey/latchkey/internal/testkit/testdb/opened"
	"github.com/latchkey/latchkey/keys"
	"github.com/latchkey/latchkey/storage"
)

func TestWrongSecretMakesNoKey(t *testing.T) {
	testdb.Each(t, func(t *testing.T, database testdb.Database) {
		db := opened.Migrated(t, database)
		mustStart(t, db)
		const all = "SELECT sealed FROM keys UNION ALL SELECT wrapped FROM sealing_keys ORDER BY 1"
		before := opened.Column(t, database, all)
		_, err := start(t.Context(), db, secret+"!", keys.Requirement{Algorithm: keys.RS256})
		if !errors.Is(err, keys.ErrWrongSecret) {
			t.Errorf("error = %v", err)
		}
		if !slices.Equal(before, opened.Column(t, database, all)) {
			t.Error("the stored keys changed")
		}
	})
}

func TestDumpHoldsNoKeyMaterial(t *testing.T) {
	opened.Each(t, func(t *testing.T, db *storage.DB) {
		set := mustStart(t, db)
		sealing, err := db.SealingKeys().All(t.Context())
		must.Succeed(t, err)
		dump, rows := sealing[0].Wrapped, stored(t, db)
		for _, row := range rows {
			dump = append(dump, row.Sealed...)
		}
		for _, row := range rows {
			material, err := set.ByID(row.ID).Material()
			must.Succeed(t, err)
			if bytes.Contains(dump, material) || bytes.Contains(dump, []byte(secret)) {
				t.Errorf("the %s key or the secret is stored in the clear", row.Algorithm)
			}
		}
	})
}

func TestSwappedRowsDoNotOpen(t *testing.T) {
	opened.Each(t, func(t *testing.T, db *storage.DB) {
		mustStart(t, db)
		rows := slices.DeleteFunc(stored(t, db), func(row *storage.Key) bool {
			return row.Algorithm != string(keys.ES256)
		})
		rows[0].Sealed, rows[1].Sealed = rows[1].Sealed, rows[0].Sealed
		must.Succeed(t, errors.Join(db.Keys().Update(t.Context(), rows[0]), db.Keys().Update(t.Context(), rows[1])))
		if _, err := start(t.Context(), db, secret); err == nil || !strings.Contains(err.Error(), "damaged") {
			t.Errorf("error = %v", err)
		}
	})
}

func TestSealedValueOpensOnlyWhole(t *testing.T) {
	vault, err := keys.OpenVault(t.Context(), opened.Migrated(t, testdb.SQLite(t)), secret)
	must.Succeed(t, err)
	sealed := vault.Seal([]byte("plain"), "label")
	if plain, err := vault.Open(sealed, "label"); err != nil || string(plain) != "plain" {
		t.Fatalf("Open = %q, %v", plain, err)
	}
	if bytes.Equal(sealed, vault.Seal([]byte("plain"), "label")) {
		t.Error("a nonce was used twice")
	}
	for i := range sealed {
		flipped := slices.Clone(sealed)
		flipped[i] ^= 1
		for _, damaged := range [][]byte{flipped, sealed[:i]} {
			if _, err := vault.Open(damaged, "label"); err == nil {
				t.Errorf("a value damaged at byte %d opened", i)
			}
		}
	}
}

// Someone who has the old secret and an old copy of the database can seal values under the first sealing key.
func TestAnEarlierKeyOpensShortLivedValuesOnlyWhileReplicasRestart(t *testing.T) {
	database, next := testdb.SQLite(t), strings.Repeat("n", 32)
	db := opened.Migrated(t, database)
	old, err := keys.OpenVault(t.Context(), db, secret)
	must.Succeed(t, err)
	sealed := old.Seal([]byte("plain"), "label")
	_, err = keys.ChangeSecret(t.Context(), db, secret, next)
	must.Succeed(t, err)

	for _, restarting := range []bool{true, false} {
		if !restarting {
			rows, err := db.SealingKeys().All(t.Context())
			must.Succeed(t, err)
			rows[1].CreatedAt = storage.Now().Add(-61 * time.Minute)
			must.Succeed(t, db.SealingKeys().Update(t.Context(), rows[1]))
		}
		vault, err := keys.OpenVault(t.Context(), db, next)
		must.Succeed(t, err)
		if _, err := vault.OpenShortLived(sealed, "label"); (err == nil) != restarting {
			t.Errorf("restarting = %t: error = %v", restarting, err)
		}
		_, err = vault.Open(sealed, "label")
		must.Succeed(t, err)
		_, err = vault.OpenShortLived(vault.Seal([]byte("plain"), "label"), "label")
		must.Succeed(t, err)
	}
}
