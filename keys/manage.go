package keys

import (
	"context"
	"slices"

	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/revocation"
	"github.com/latchkey/latchkey/storage"
)

// List returns the keys as they are stored now, oldest first.
func (r *Ring) List(ctx context.Context) ([]*storage.Key, error) { return r.db.Keys().All(ctx) }

// Rotate lets every pending key take over: now, or else as soon as it has been
// published for long enough. So it never makes a verifier fail.
func (r *Ring) Rotate(ctx context.Context) error {
	err := r.edit(ctx, func(ctx context.Context, e *edit) (err error) {
		for _, key := range slices.Clone(e.keys) {
			switch {
			case key.State != storage.KeyPending:
			case passed(key.ReadyAt):
				err = e.promote(ctx, key, key.TokenLife)
			default:
				key.Requested = true
				err = e.tx.Keys().Update(ctx, key)
			}
			if err != nil {
				return err
			}
		}
		return audit.Record(ctx, e.tx, audit.Event{Action: audit.KeyRotationRequested})
	})
	if err == nil {
		storage.WaitForCacheExpiry()
	}
	return err
}

// Revoke destroys a leaked key, and returns once no replica accepts what it
// signed. If it was active, the pending key takes over however new that is.
func (r *Ring) Revoke(ctx context.Context, id string) error {
	err := r.edit(ctx, func(ctx context.Context, e *edit) error {
		i := slices.IndexFunc(e.keys, func(key *storage.Key) bool { return key.ID == id })
		if i < 0 {
			return e.forget(ctx, id)
		}
		key := e.keys[i]
		if err := e.remove(ctx, key); err != nil {
			return err
		}
		if key.Algorithm != string(HS256) {
			// A thief can sign new tokens for as long as some verifier has the key cached.
			revocation.Key(e.tx, id, storage.Now().Add(max(key.TokenLife.Duration(), e.notice)))
		}
		if err := audit.Record(ctx, e.tx, audit.Event{
			Action: audit.KeyRevoked, Detail: key.Algorithm + " " + id,
		}); err != nil {
			return err
		}
		switch key.State {
		case storage.KeyActive:
			return e.promote(ctx, e.keys.find(key.Algorithm, storage.KeyPending), key.TokenLife)
		case storage.KeyPending:
			return e.add(ctx, key.Algorithm, storage.KeyPending, key.TokenLife)
		default:
			return nil
		}
	})
	if err == nil {
		storage.WaitForCacheExpiry()
	}
	return err
}
