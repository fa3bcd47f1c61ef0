package provider

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/latchkey/latchkey/internal/testkit/testdb"
	"github.com/latchkey/latchkey/internal/testkit/testdb/opened"
	"github.com/latchkey/latchkey/keys"
	"github.com/latchkey/latchkey/storage"
)

func TestMain(m *testing.M) { os.Exit(testdb.Main(m)) }

// A sealed request cannot be aged from outside.
func TestASuspendedRequestOutlastsEveryMailedLink(t *testing.T) {
	vault, err := keys.OpenVault(t.Context(), opened.Migrated(t, testdb.SQLite(t)), strings.Repeat("s", 32))
	if err != nil {
		t.Fatal(err)
	}
	p := &Provider{Options: Options{Vault: vault}}
	for age, want := range map[time.Duration]bool{25 * time.Hour: true, 49 * time.Hour: false} {
		suspended, err := p.Suspend(t.Context(), &Authorization{pending: pending{StartedAt: storage.Now().Add(-age)}})
		if _, opens := carriedRequests.Open(vault, suspended); err != nil || opens != want {
			t.Errorf("after %v it opens: %v, %v; want %v", age, opens, err, want)
		}
	}
}
