package keys

import (
	"context"
	"time"

	"github.com/latchkey/latchkey/storage"
)

// JWKSMaxAge is how long verifiers may cache the published keys.
const JWKSMaxAge = 5 * time.Minute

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

// Need says that tokens living up to TokenLife will be signed with Algorithm.
type Need struct {
	Algorithm Algorithm
	TokenLife time.Duration
}

// Prepare makes sure that each needed algorithm has an active and a pending
// key, and loads the ring. Replicas that start together make one of each.
func (r *Ring) Prepare(ctx context.Context, needs ...Need) error {
	err := r.db.InLongTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		if err := tx.Lock(ctx, "keys"); err != nil {
			return err
		}
		for _, need := range needs {
			for _, state := range []storage.KeyState{storage.KeyActive, storage.KeyPending} {
				if err := r.provide(ctx, tx, need, state); err != nil {
					return err
				}
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	_, err = r.cache.Since(ctx, time.Now(), r.read)
	return err
}

func (r *Ring) provide(ctx context.Context, tx storage.Handle, need Need, state storage.KeyState) error {
	rows, err := tx.Keys().All(ctx)
	if err != nil {
		return err
	}
	life := storage.Millis(need.TokenLife.Milliseconds())
	for _, row := range rows {
		if row.Algorithm == string(need.Algorithm) && row.State == state {
			if row.TokenLife >= life {
				return nil
			}
			row.TokenLife = life
			return tx.Keys().Update(ctx, row)
		}
	}
	row, err := generate(r.vault, need.Algorithm)
	if err != nil {
		return err
	}
	row.State, row.TokenLife, row.CreatedAt = state, life, storage.Now()
	if state == storage.KeyActive {
		row.ActivatedAt = row.CreatedAt
	}
	return tx.Keys().Insert(ctx, row)
}
