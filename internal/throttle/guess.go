package throttle

import (
	"context"
	"strconv"
	"time"

	"github.com/latchkey/latchkey/internal/caller"
	"github.com/latchkey/latchkey/internal/refusal"
	"github.com/latchkey/latchkey/storage"
)

const (
	lockTime = 15 * time.Minute
	// knownFor is how long after a sign-in an address is let through a lock.
	knownFor = 90 * 24 * time.Hour
	// clientCeiling is how many users' worth of failures one client may have.
	clientCeiling = 200

	loginSetting   = "LATCHKEY_RATE_LOGIN"
	accountSetting = "LATCHKEY_RATE_ACCOUNT"
)

// Target is the account that a password is tried on.
type Target struct {
	// UserID is 0 for an unknown account, which then goes by Name.
	UserID int64
	Name   string
	// Relay is the confidential client that passes the password on, if any.
	Relay string
}

// Guess is one try at a password.
//
// It is judged after the hashing, under locks, and a right password is refused
// like a wrong one if the limit has filled meanwhile. So parallel guesses get
// no more verdicts than serial ones, and parallel right ones take up nothing.
type Guess struct {
	limiter *Limiter
	target  Target
	account string
	// limits refuse when full; failures, when full, lock the account.
	limits, failures buckets
}

func accountOf(userID int64) string { return strconv.FormatInt(userID, 10) }

// Guess starts a try.
func (l *Limiter) Guess(ctx context.Context, target Target) *Guess {
	g := &Guess{limiter: l, target: target, account: accountOf(target.UserID)}
	if name := "?" + l.Digest(target.Name); target.UserID == 0 {
		g.account = name
	}
	if target.Relay == "" {
		g.limits = g.limits.with("login/"+network(ctx), l.Login, loginSetting)
	} else { // its users share one address
		g.limits = g.limits.with("relay/"+target.Relay+"/"+g.account, l.Login, loginSetting).
			with("relay/"+target.Relay, l.Login.times(clientCeiling), loginSetting)
	}
	g.failures = g.failures.with("account/"+g.account, l.Account, accountSetting)
	return g
}

func (g *Guess) names() []string { return append(g.limits.names(), g.failures.names()...) }

// Unlimited reports whether every limit is off.
func (g *Guess) Unlimited() bool { return len(g.limits)+len(g.failures) == 0 }

// Check refuses a guess that a limit bars already. It spares work; Settle decides.
func (g *Guess) Check(ctx context.Context, h storage.Handle) error {
	_, err := g.check(ctx, h)
	return err
}

func (g *Guess) check(ctx context.Context, h storage.Handle) (map[string]storage.Tally, error) {
	if g.Unlimited() {
		return nil, nil
	}
	tallies, err := h.Attempts().Tally(ctx, append(g.names(), "lock/"+g.account))
	if err != nil {
		return nil, err
	}
	if err := g.limiter.refuseFull(ctx, g.limits, tallies); err != nil {
		return nil, err
	}
	lock := tallies["lock/"+g.account]
	if lock.Count == 0 || len(g.failures) == 0 {
		return tallies, nil
	}
	if isOwnAddress(ctx, g.target.Relay) {
		if known, err := h.KnownAddresses().Has(ctx, g.target.UserID, network(ctx)); known || err != nil {
			return tallies, err
		}
	}
	return nil, g.limiter.refuse(ctx, accountSetting, refusal.Locked, "Account locked after too many failed logins; try again later", lock.Soonest)
}

// Settle refuses the guess if a limit bars it, and otherwise counts it if it
// was wrong. It reports whether that locked the account. It must be tx's first step.
func (g *Guess) Settle(ctx context.Context, tx storage.Handle, right bool) (locked bool, err error) {
	if err := tx.Lock(ctx, g.names()...); err != nil {
		return false, err
	}
	tallies, err := g.check(ctx, tx)
	if err != nil || right {
		return false, err
	}
	counted := append(append(buckets{}, g.limits...), g.failures...)
	for _, failures := range g.failures {
		if locked = tallies[failures.name].Count+1 >= failures.rate.Count && tallies["lock/"+g.account].Count == 0; locked {
			counted = counted.with("lock/"+g.account, Rate{Count: 1, Window: min(lockTime, failures.rate.Window)}, accountSetting)
		}
	}
	return locked, counted.count(ctx, tx)
}

// isOwnAddress reports whether the caller's address is not shared with strangers.
func isOwnAddress(ctx context.Context, relay string) bool {
	from := caller.From(ctx)
	return relay == "" && from.Address.IsValid() && !from.Proxy
}

// Remember notes that a user has signed in from the caller's address.
func Remember(ctx context.Context, tx storage.Handle, userID int64, relay string) error {
	if !isOwnAddress(ctx, relay) {
		return nil
	}
	return tx.KnownAddresses().Put(ctx, storage.KnownAddress{UserID: userID, Network: network(ctx), ExpiresAt: storage.Now().Add(knownFor)})
}

// Unlock forgets an account's failures, which were guesses at a password that it no longer has.
func Unlock(ctx context.Context, tx storage.Handle, userID int64) error {
	return tx.Attempts().Clear(ctx, "account/"+accountOf(userID), "lock/"+accountOf(userID))
}
