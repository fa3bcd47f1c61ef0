package keys_test

import (
	"context"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
	"github.com/latchkey/latchkey/keys"
	"github.com/latchkey/latchkey/storage"
)

func TestMain(m *testing.M) { os.Exit(testdb.Main(m)) }

var secret = strings.Repeat("s", 32)

// start opens the vault and prepares the ring, as a replica does at start-up.
func start(ctx context.Context, db *storage.DB, secret string, more ...keys.Requirement) (*keys.Set, error) {
	vault, err := keys.OpenVault(ctx, db, secret)
	if err != nil {
		return nil, err
	}
	ring := keys.NewRing(db, vault)
	needs := []keys.Requirement{
		{Algorithm: keys.ES256, TokenLifetime: time.Minute}, {Algorithm: keys.HS256, TokenLifetime: time.Minute},
	}
	if err := ring.Prepare(ctx, append(needs, more...)...); err != nil {
		return nil, err
	}
	return ring.Current(ctx)
}

func mustStart(t *testing.T, db *storage.DB, more ...keys.Requirement) *keys.Set {
	t.Helper()
	set, err := start(t.Context(), db, secret, more...)
	must.Succeed(t, err)
	return set
}

func sign(t *testing.T, set *keys.Set, algorithm keys.Algorithm, typ string) string {
	t.Helper()
	key, err := set.Active(algorithm)
	must.Succeed(t, err)
	signed, err := key.Sign(typ, []byte("payload"))
	must.Succeed(t, err)
	return signed
}

func stored(t *testing.T, db *storage.DB) []*storage.Key {
	t.Helper()
	rows, err := db.Keys().All(t.Context())
	must.Succeed(t, err)
	return rows
}
