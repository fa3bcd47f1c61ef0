package password

import (
	"context"
	"errors"
	"time"

	"github.com/latchkey/latchkey/internal/platform/metrics"
)

// Hasher hashes and checks passwords at one cost, a few at a time.
type Hasher struct {
	cost int
	pool *pool
}

// NewHasher returns a hasher that works on at most workers passwords at once.
func NewHasher(cost, workers int, m *metrics.Metrics) *Hasher {
	return &Hasher{cost: cost, pool: newPool(workers, m)}
}

// Hash returns what to store for a password.
func (h *Hasher) Hash(ctx context.Context, password string) (hash string, err error) {
	err = h.pool.run(ctx, nil, func() (err error) {
		hash, err = generate(password, h.cost)
		return err
	})
	return hash, err
}

// Verdict is the result of a check.
type Verdict struct {
	Right bool
	// Upgrade, if not empty, is a better hash of the right password.
	Upgrade string
}

// Check compares a password with a stored hash. An empty hash stands for an
// unknown user or one without a password, and costs the same as a wrong password.
func (h *Hasher) Check(ctx context.Context, stored, password string) (Verdict, error) {
	return h.CheckUnless(ctx, nil, Stored{Hash: stored}, password)
}

// CheckUnless is Check, except that after a wait in the queue it asks throttled
// first. A burst of guesses then costs only the hashes that a limit allows.
func (h *Hasher) CheckUnless(
	ctx context.Context, throttled func() error, stored Stored, password string,
) (verdict Verdict, err error) {
	err = h.pool.run(ctx, throttled, func() (err error) {
		verdict, err = h.check(stored, password)
		return err
	})
	return verdict, err
}

func (h *Hasher) check(stored Stored, password string) (Verdict, error) {
	if stored.Hash == "" {
		burn(h.cost)
		return Verdict{}, nil
	}
	hash, err := parse(stored.Hash, stored.Secret)
	if err != nil {
		return Verdict{}, errors.New("a stored password hash is damaged")
	}
	if start := time.Now(); !hash.matches(password) {
		h.makeUp(hash, time.Since(start))
		return Verdict{}, nil
	}
	if own, ok := hash.(bcryptHash); ok && own.current(password, h.cost) {
		return Verdict{Right: true}, nil
	}
	upgrade, err := generate(password, h.cost)
	return Verdict{Right: true, Upgrade: upgrade}, err
}
