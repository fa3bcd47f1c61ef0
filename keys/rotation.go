package keys

import (
	"context"
	"slices"
	"time"

	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/revocation"
	"github.com/latchkey/latchkey/storage"
)

// propagationDelay is how long a change takes to reach every replica's JWKS.
const propagationDelay = 2 * storage.CacheLife

// restartGrace is how long automatic rotation is suspended after a change of secret. A replica that has not restarted
// yet could not unseal a new key.
const restartGrace = time.Hour

// Requirement states that the server signs tokens with Algorithm, and that they are valid for up to TokenLifetime.
type Requirement struct {
	Algorithm     Algorithm
	TokenLifetime time.Duration
	// HintLifetime is how long after a key retires its tokens are still accepted as hints, such as id_token_hint.
	HintLifetime time.Duration
}

type keyRows []*storage.Key

func (rows keyRows) find(algorithm string, state storage.KeyState) *storage.Key {
	if i := slices.IndexFunc(rows, func(key *storage.Key) bool {
		return key.Algorithm == algorithm && key.State == state
	}); i >= 0 {
		return rows[i]
	}
	return nil
}

// RemovalTime returns when a retired key's last token will have expired, or zero for a key that is not retired.
func RemovalTime(key *storage.Key) storage.Timestamp {
	if key.State != storage.KeyRetired {
		return 0
	}
	return key.RetiredAt.Add(key.TokenLifetime.Duration() + revocation.ExpiryMargin)
}

// ActivationTime returns when a pending key will start to sign, or zero if no rotation is scheduled. A rotation happens
// when an operator requests one, or when the active key has been signing for the given period.
func ActivationTime(stored []*storage.Key, pending *storage.Key, period time.Duration) storage.Timestamp {
	active := keyRows(stored).find(pending.Algorithm, storage.KeyActive)
	switch {
	case pending.State != storage.KeyPending || active == nil:
		return 0
	case pending.Requested:
		return pending.ReadyAt
	case period > 0:
		return max(pending.ReadyAt, active.ActivatedAt.Add(period))
	}
	return 0
}

func isDue(at storage.Timestamp) bool { return at != 0 && at <= storage.Now() }

// keyTx is a transaction that changes the keys. It holds the lock that serializes all such changes.
type keyTx struct {
	tx    storage.Handle
	vault *Vault
	keys  keyRows
	// publishDelay is how long a new key must be published before it may sign.
	publishDelay time.Duration
	// unpublished holds the pending keys whose publishDelay starts with this transaction.
	unpublished keyRows
}

func (r *Ring) update(ctx context.Context, change func(context.Context, *keyTx) error) error {
	err := r.db.InLongTx(ctx, func(ctx context.Context, tx storage.Handle) (err error) {
		k := &keyTx{tx: tx, vault: r.vault}
		if err := tx.Lock(ctx, "keys"); err != nil {
			return err
		}
		if k.keys, err = tx.Keys().All(ctx); err != nil {
			return err
		}
		// The first keys need no delay, because no verifier can have cached an earlier JWKS.
		maxAge, err := tx.Counters().Get(ctx, storage.JWKSMaxAge)
		if err != nil {
			return err
		}
		if len(k.keys) > 0 && maxAge > 0 {
			k.publishDelay = storage.Millis(maxAge).Duration() + propagationDelay
		}
		if err := change(ctx, k); err != nil {
			return err
		}
		return k.setReadyTimes(ctx)
	})
	if err != nil {
		return err
	}
	return r.reload(ctx)
}

// setReadyTimes must run last. Generating an RSA key can take seconds, and nothing is published until the commit.
func (k *keyTx) setReadyTimes(ctx context.Context) error {
	for _, key := range k.unpublished {
		key.ReadyAt = max(key.ReadyAt, storage.Now().Add(k.publishDelay))
		if err := k.tx.Keys().Update(ctx, key); err != nil {
			return err
		}
	}
	return nil
}

func (k *keyTx) add(ctx context.Context, algorithm string, state storage.KeyState, lifetime storage.Millis) error {
	key, err := generate(k.vault, Algorithm(algorithm))
	if err != nil {
		return err
	}
	key.State, key.TokenLifetime, key.CreatedAt = state, lifetime, storage.Now()
	key.ReadyAt = key.CreatedAt.Add(k.publishDelay)
	if state == storage.KeyActive {
		key.ActivatedAt = key.CreatedAt
	} else {
		k.unpublished = append(k.unpublished, key)
	}
	k.keys = append(k.keys, key)
	return k.tx.Keys().Insert(ctx, key)
}

// promote activates a pending key, retires the active key, and generates the next pending key.
func (k *keyTx) promote(ctx context.Context, pending *storage.Key, nextLifetime storage.Millis) error {
	if active := k.keys.find(pending.Algorithm, storage.KeyActive); active != nil {
		active.State, active.RetiredAt = storage.KeyRetired, storage.Now()
		if err := k.tx.Keys().Update(ctx, active); err != nil {
			return err
		}
	}
	pending.State, pending.ActivatedAt, pending.Requested = storage.KeyActive, storage.Now(), false
	if err := k.tx.Keys().Update(ctx, pending); err != nil {
		return err
	}
	if err := k.add(ctx, pending.Algorithm, storage.KeyPending, nextLifetime); err != nil {
		return err
	}
	return audit.Record(ctx, k.tx, audit.Event{
		Action: audit.KeyActivated, Detail: pending.Algorithm + " " + pending.ID,
	})
}

func (k *keyTx) remove(ctx context.Context, key *storage.Key) error {
	k.keys = slices.DeleteFunc(slices.Clone(k.keys), func(other *storage.Key) bool { return other == key })
	return k.tx.Keys().Delete(ctx, key.ID)
}

func (r Requirement) lifetime() storage.Millis { return storage.Millis(r.TokenLifetime.Milliseconds()) }

func (r Requirement) satisfiedBy(key *storage.Key) bool {
	return key != nil && key.TokenLifetime >= r.lifetime()
}

func (k *keyTx) ensureKeys(ctx context.Context, required Requirement) (err error) {
	for _, state := range []storage.KeyState{storage.KeyActive, storage.KeyPending} {
		if key := k.keys.find(string(required.Algorithm), state); key == nil {
			err = k.add(ctx, string(required.Algorithm), state, required.lifetime())
		} else if !required.satisfiedBy(key) {
			key.TokenLifetime = required.lifetime()
			err = k.tx.Keys().Update(ctx, key)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// SetJWKSMaxAge stores how long verifiers may cache the JWKS. If this lowers the stored value, the next rotation waits
// until the copies that were already served have expired.
func (r *Ring) SetJWKSMaxAge(ctx context.Context, maxAge time.Duration) error {
	return r.update(ctx, func(ctx context.Context, k *keyTx) error {
		if maxAge+propagationDelay < k.publishDelay {
			k.unpublished = slices.DeleteFunc(slices.Clone(k.keys), func(key *storage.Key) bool {
				return key.State != storage.KeyPending
			})
		}
		return k.tx.Counters().Set(ctx, storage.JWKSMaxAge, maxAge.Milliseconds())
	})
}

// Prepare creates any active or pending key that a needed algorithm lacks, and loads the ring. Replicas may call it
// concurrently without creating duplicate keys.
func (r *Ring) Prepare(ctx context.Context, requirements ...Requirement) error {
	return r.update(ctx, func(ctx context.Context, k *keyTx) error {
		for _, required := range requirements {
			if err := k.ensureKeys(ctx, required); err != nil {
				return err
			}
		}
		return nil
	})
}

// Due reports whether Maintain has work to do. It looks only at the cached keys.
func (r *Ring) Due(period time.Duration, requirements ...Requirement) bool {
	return r.Last().stored.needsMaintenance(r.rotationPeriod(period), requirements)
}

func (r *Ring) rotationPeriod(period time.Duration) time.Duration {
	if r.vault.SettledAt() > storage.Now() {
		return 0
	}
	return period
}

// Maintain reloads the ring, rotates the keys that are due, and removes the keys whose tokens have all expired. Every
// replica calls it when the keys change or Due reports true. The first to get the lock does the work.
func (r *Ring) Maintain(ctx context.Context, period time.Duration, requirements ...Requirement) error {
	period = r.rotationPeriod(period)
	if err := r.reload(ctx); err != nil || !r.Due(period, requirements...) {
		return err
	}
	return r.update(ctx, func(ctx context.Context, k *keyTx) error {
		for _, required := range requirements {
			if err := k.ensureKeys(ctx, required); err != nil {
				return err
			}
			pending := k.keys.find(string(required.Algorithm), storage.KeyPending)
			if isDue(ActivationTime(k.keys, pending, period)) {
				if err := k.promote(ctx, pending, required.lifetime()); err != nil {
					return err
				}
			}
		}
		for _, key := range k.keys {
			if isDue(RemovalTime(key)) {
				if err := k.saveFormerKey(ctx, key, requirements); err != nil {
					return err
				}
				if err := k.remove(ctx, key); err != nil {
					return err
				}
			}
		}
		return nil
	})
}

func (rows keyRows) needsMaintenance(period time.Duration, requirements []Requirement) bool {
	return slices.ContainsFunc(rows, func(key *storage.Key) bool { return isDue(RemovalTime(key)) }) ||
		slices.ContainsFunc(requirements, func(required Requirement) bool {
			pending := rows.find(string(required.Algorithm), storage.KeyPending)
			active := rows.find(string(required.Algorithm), storage.KeyActive)
			return !required.satisfiedBy(pending) || !required.satisfiedBy(active) ||
				isDue(ActivationTime(rows, pending, period))
		})
}
