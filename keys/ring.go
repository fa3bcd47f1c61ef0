package keys

import (
	"context"
	"time"

	"github.com/latchkey/latchkey/storage"
)

// Ring manages the stored keys and caches them for this replica.
type Ring struct {
	db    *storage.DB
	vault *Vault
	cache storage.Cache[*Set]
}

func NewRing(db *storage.DB, vault *Vault) *Ring {
	return &Ring{db: db, vault: vault}
}

// Current returns the keys as they were stored at most a second ago.
func (r *Ring) Current(ctx context.Context) (*Set, error) {
	return r.cache.Get(ctx, r.read)
}

// Last returns the cached keys, however old, so that the JWKS can be served during a database outage. It returns nil
// until Prepare has run.
func (r *Ring) Last() *Set {
	set, _ := r.cache.Last()
	return set
}

func (r *Ring) read(ctx context.Context) (*Set, error) {
	rows, err := r.db.Keys().All(ctx)
	if err != nil {
		return nil, err
	}
	return newSet(r.vault, rows, r.Last())
}

func (r *Ring) reload(ctx context.Context) error {
	_, err := r.cache.Since(ctx, time.Now(), r.read)
	return err
}
