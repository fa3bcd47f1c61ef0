package keys

import (
	"context"
	"time"

	"github.com/latchkey/latchkey/storage"
)

// Ring keeps this replica's view of the stored keys.
type Ring struct {
	db    *storage.DB
	vault *Vault
	cache storage.Cache[*Set]
}

// NewRing returns a ring over the stored keys.
func NewRing(db *storage.DB, vault *Vault) *Ring {
	return &Ring{db: db, vault: vault}
}

// Current returns the keys as they were stored at most a second ago.
func (r *Ring) Current(ctx context.Context) (*Set, error) {
	return r.cache.Get(ctx, r.read)
}

// Last returns the keys last read, without asking the database. It is for
// publishing, which must go on through an outage, and is nil before Prepare.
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
