package keys

import (
	"context"
	"slices"

	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/revocation"
	"github.com/latchkey/latchkey/storage"
)

// List reads the keys from the database, oldest first.
func (r *Ring) List(ctx context.Context) ([]*storage.Key, error) { return r.db.Keys().All(ctx) }

// Rotate activates every pending key. A key that has not been published for long enough is only marked, and Maintain
// activates it later. A rotation therefore never makes a verifier reject a valid token.
func (r *Ring) Rotate(ctx context.Context) error {
	err := r.update(ctx, func(ctx context.Context, k *keyTx) (err error) {
		for _, key := range slices.Clone(k.keys) {
			switch {
			case key.State != storage.KeyPending:
			case isDue(key.ReadyAt):
				err = k.promote(ctx, key, key.TokenLifetime)
			default:
				key.Requested = true
				err = k.tx.Keys().Update(ctx, key)
			}
			if err != nil {
				return err
			}
		}
		return audit.Record(ctx, k.tx, audit.Event{Action: audit.KeyRotationRequested})
	})
	if err == nil {
		storage.WaitForCacheExpiry()
	}
	return err
}

// Revoke deletes a leaked key, and returns once no replica accepts its signatures. If the key was active, the pending
// key replaces it at once, even if verifiers have not had time to fetch the pending key.
func (r *Ring) Revoke(ctx context.Context, id string) error {
	err := r.update(ctx, func(ctx context.Context, k *keyTx) error {
		i := slices.IndexFunc(k.keys, func(key *storage.Key) bool { return key.ID == id })
		if i < 0 {
			return k.revokeFormerKey(ctx, id)
		}
		key := k.keys[i]
		if err := k.remove(ctx, key); err != nil {
			return err
		}
		if key.Algorithm != string(HS256) {
			// An attacker can sign new tokens for as long as any verifier has the key cached.
			revocation.Key(k.tx, id, storage.Now().Add(max(key.TokenLifetime.Duration(), k.publishDelay)))
		}
		event := audit.Event{Action: audit.KeyRevoked, Detail: key.Algorithm + " " + id}
		if err := audit.Record(ctx, k.tx, event); err != nil {
			return err
		}
		switch key.State {
		case storage.KeyActive:
			return k.promote(ctx, k.keys.find(key.Algorithm, storage.KeyPending), key.TokenLifetime)
		case storage.KeyPending:
			return k.add(ctx, key.Algorithm, storage.KeyPending, key.TokenLifetime)
		default:
			return nil
		}
	})
	if err == nil {
		storage.WaitForCacheExpiry()
	}
	return err
}
