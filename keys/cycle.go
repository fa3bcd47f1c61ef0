package keys

import (
	"context"
	"slices"
	"time"

	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/revocation"
	"github.com/latchkey/latchkey/storage"
)

// spread is how long a change takes to reach every replica's JWKS.
const spread = 2 * storage.CacheLife

// restartTime holds automatic rotation back after a change of secret: replicas
// that have not restarted yet could not open a new key.
const restartTime = time.Hour

// Need says that tokens living up to TokenLife will be signed with Algorithm.
type Need struct {
	Algorithm Algorithm
	TokenLife time.Duration
	// HintLife is how long after that a token can still come back as a hint.
	HintLife time.Duration
}

// chain is the stored keys.
type chain []*storage.Key

func (c chain) find(algorithm string, state storage.KeyState) *storage.Key {
	if i := slices.IndexFunc(c, func(key *storage.Key) bool {
		return key.Algorithm == algorithm && key.State == state
	}); i >= 0 {
		return c[i]
	}
	return nil
}

// RemovalTime is when a retired key's last token has expired, and zero for any other key.
func RemovalTime(key *storage.Key) storage.Instant {
	if key.State != storage.KeyRetired {
		return 0
	}
	return key.RetiredAt.Add(key.TokenLife.Duration() + revocation.Slack)
}

// TakeoverTime is when a pending key will start to sign, or zero if no rotation
// is coming. A rotation is asked for, or due once the active key has served for the period.
func TakeoverTime(stored []*storage.Key, pending *storage.Key, period time.Duration) storage.Instant {
	active := chain(stored).find(pending.Algorithm, storage.KeyActive)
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

func passed(instant storage.Instant) bool { return instant != 0 && instant <= storage.Now() }

// edit is one transaction under the lock that all changes to keys take.
type edit struct {
	tx    storage.Handle
	vault *Vault
	keys  chain
	// notice is how long a new key must be published before it signs.
	notice time.Duration
	// unseen is the pending keys whose notice starts with this transaction.
	unseen chain
}

func (r *Ring) edit(ctx context.Context, change func(context.Context, *edit) error) error {
	err := r.db.InLongTx(ctx, func(ctx context.Context, tx storage.Handle) (err error) {
		e := &edit{tx: tx, vault: r.vault}
		if err := tx.Lock(ctx, "keys"); err != nil {
			return err
		}
		if e.keys, err = tx.Keys().All(ctx); err != nil {
			return err
		}
		// Nobody can hold a JWKS from before the first keys.
		maxAge, err := tx.Counters().Get(ctx, storage.JWKSMaxAge)
		if err != nil {
			return err
		}
		if len(e.keys) > 0 && maxAge > 0 {
			e.notice = storage.Millis(maxAge).Duration() + spread
		}
		if err := change(ctx, e); err != nil {
			return err
		}
		return e.giveNotice(ctx)
	})
	if err != nil {
		return err
	}
	return r.reload(ctx)
}

// giveNotice comes last, since making an RSA key can take seconds, in which nothing is published.
func (e *edit) giveNotice(ctx context.Context) error {
	for _, key := range e.unseen {
		key.ReadyAt = max(key.ReadyAt, storage.Now().Add(e.notice))
		if err := e.tx.Keys().Update(ctx, key); err != nil {
			return err
		}
	}
	return nil
}

func (e *edit) add(ctx context.Context, algorithm string, state storage.KeyState, life storage.Millis) error {
	key, err := generate(e.vault, Algorithm(algorithm))
	if err != nil {
		return err
	}
	key.State, key.TokenLife, key.CreatedAt = state, life, storage.Now()
	key.ReadyAt = key.CreatedAt.Add(e.notice)
	if state == storage.KeyActive {
		key.ActivatedAt = key.CreatedAt
	} else {
		e.unseen = append(e.unseen, key)
	}
	e.keys = append(e.keys, key)
	return e.tx.Keys().Insert(ctx, key)
}

// promote lets a pending key sign, retires the active one, and makes the next.
func (e *edit) promote(ctx context.Context, pending *storage.Key, nextLife storage.Millis) error {
	if active := e.keys.find(pending.Algorithm, storage.KeyActive); active != nil {
		active.State, active.RetiredAt = storage.KeyRetired, storage.Now()
		if err := e.tx.Keys().Update(ctx, active); err != nil {
			return err
		}
	}
	pending.State, pending.ActivatedAt, pending.Requested = storage.KeyActive, storage.Now(), false
	if err := e.tx.Keys().Update(ctx, pending); err != nil {
		return err
	}
	if err := e.add(ctx, pending.Algorithm, storage.KeyPending, nextLife); err != nil {
		return err
	}
	return audit.Record(ctx, e.tx, audit.Event{
		Action: audit.KeyActivated, Detail: pending.Algorithm + " " + pending.ID,
	})
}

func (e *edit) remove(ctx context.Context, key *storage.Key) error {
	e.keys = slices.DeleteFunc(slices.Clone(e.keys), func(other *storage.Key) bool { return other == key })
	return e.tx.Keys().Delete(ctx, key.ID)
}

func (n Need) life() storage.Millis { return storage.Millis(n.TokenLife.Milliseconds()) }

func (n Need) metBy(key *storage.Key) bool { return key != nil && key.TokenLife >= n.life() }

func (e *edit) provide(ctx context.Context, need Need) (err error) {
	for _, state := range []storage.KeyState{storage.KeyActive, storage.KeyPending} {
		if key := e.keys.find(string(need.Algorithm), state); key == nil {
			err = e.add(ctx, string(need.Algorithm), state, need.life())
		} else if !need.metBy(key) {
			key.TokenLife = need.life()
			err = e.tx.Keys().Update(ctx, key)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// NoteMaxAge records how long verifiers may cache the JWKS. If that is less than
// before, the next rotation waits until the copies served so far have expired.
func (r *Ring) NoteMaxAge(ctx context.Context, maxAge time.Duration) error {
	return r.edit(ctx, func(ctx context.Context, e *edit) error {
		if maxAge+spread < e.notice {
			e.unseen = slices.DeleteFunc(slices.Clone(e.keys), func(key *storage.Key) bool {
				return key.State != storage.KeyPending
			})
		}
		return e.tx.Counters().Set(ctx, storage.JWKSMaxAge, maxAge.Milliseconds())
	})
}

// Prepare makes sure that each needed algorithm has an active and a pending
// key, and loads the ring. Replicas that start together make one of each.
func (r *Ring) Prepare(ctx context.Context, needs ...Need) error {
	return r.edit(ctx, func(ctx context.Context, e *edit) error {
		for _, need := range needs {
			if err := e.provide(ctx, need); err != nil {
				return err
			}
		}
		return nil
	})
}

// Due reports, without asking the database, whether Maintain has work among the keys last read.
func (r *Ring) Due(period time.Duration, needs ...Need) bool {
	return r.Last().stored.needsMaintenance(r.heldBack(period), needs)
}

func (r *Ring) heldBack(period time.Duration) time.Duration {
	if r.vault.changedAt.Add(restartTime) > storage.Now() {
		return 0
	}
	return period
}

// Maintain rereads the ring, rotates the keys that are due and removes those whose
// tokens have all expired. Every replica calls it when they change or are Due; one does the work.
func (r *Ring) Maintain(ctx context.Context, period time.Duration, needs ...Need) error {
	period = r.heldBack(period)
	if err := r.reload(ctx); err != nil || !r.Due(period, needs...) {
		return err
	}
	return r.edit(ctx, func(ctx context.Context, e *edit) error {
		for _, need := range needs {
			if err := e.provide(ctx, need); err != nil {
				return err
			}
			pending := e.keys.find(string(need.Algorithm), storage.KeyPending)
			if passed(TakeoverTime(e.keys, pending, period)) {
				if err := e.promote(ctx, pending, need.life()); err != nil {
					return err
				}
			}
		}
		for _, key := range e.keys {
			if passed(RemovalTime(key)) {
				if err := e.remember(ctx, key, needs); err != nil {
					return err
				}
				if err := e.remove(ctx, key); err != nil {
					return err
				}
			}
		}
		return nil
	})
}

func (c chain) needsMaintenance(period time.Duration, needs []Need) bool {
	return slices.ContainsFunc(c, func(key *storage.Key) bool { return passed(RemovalTime(key)) }) ||
		slices.ContainsFunc(needs, func(need Need) bool {
			pending, active := c.find(string(need.Algorithm), storage.KeyPending),
				c.find(string(need.Algorithm), storage.KeyActive)
			return !need.metBy(pending) || !need.metBy(active) || passed(TakeoverTime(c, pending, period))
		})
}
