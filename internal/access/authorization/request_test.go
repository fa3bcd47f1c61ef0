package authorization_test

import (
	"errors"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/latchkey/latchkey/internal/access/authorization"
	"github.com/latchkey/latchkey/internal/access/authrequest"
	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
	"github.com/latchkey/latchkey/internal/testkit/testdb/opened"
	"github.com/latchkey/latchkey/keys"
	"github.com/latchkey/latchkey/storage"
)

func TestMain(m *testing.M) { os.Exit(testdb.Main(m)) }

// A sealed request cannot be aged from outside.
func TestASuspendedRequestOutlastsEveryMailedLink(t *testing.T) {
	db := opened.Migrated(t, testdb.SQLite(t))
	vault, err := keys.OpenVault(t.Context(), db, strings.Repeat("s", 32))
	must.Succeed(t, err)
	store := &authorization.Store{DB: db, Vault: vault}
	for age, want := range map[time.Duration]error{25 * time.Hour: nil, 49 * time.Hour: authrequest.ErrExpired} {
		suspended, err := store.Suspend(t.Context(), "app", authorization.Request{StartedAt: storage.Now().Add(-age)})
		must.Succeed(t, err)
		if _, err := store.Resume(t.Context(), suspended); !errors.Is(err, want) {
			t.Errorf("after %v: error = %v, want %v", age, err, want)
		}
	}
}
