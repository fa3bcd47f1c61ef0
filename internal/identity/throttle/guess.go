package throttle

import (
	"cmp"
	"context"
	"slices"
	"strconv"
	"time"

	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

const (
	lockTime = 15 * time.Minute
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
//
// The owner has a way past limits that others have filled, with tries of its own:
//
//	a known address       passes the account's lock
//	a known browser       passes the lock and the address's limit
//	a reset just finished passes the limit of the address that it came from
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

// AtAccountOnly leaves out the caller's limits, for a try that another Guess counts against those.
func (g *Guess) AtAccountOnly() *Guess {
	g.limits = nil
	return g
}

// names are those to lock. A pass has one bucket per account, so the account's name stands for it.
func (g *Guess) names() []string { return append(g.limits.names(), "account/"+g.account) }

// Unlimited reports whether every limit is off.
func (g *Guess) Unlimited() bool { return len(g.limits)+len(g.failures) == 0 }

// Check refuses a guess that a limit bars already. It spares work; Settle decides.
func (g *Guess) Check(ctx context.Context, h storage.Handle) error {
	a, err := g.check(ctx, h)
	if refusal.Is(err, refusal.Throttled) && a.usage[resetMark(ctx, anyAccount)].Count > 0 {
		return nil // Or only the account that was reset here would take the time of a hash.
	}
	return err
}

// admission is how a guess got past the limits.
type admission struct {
	usage map[string]storage.Usage
	// pass is the bucket of the owner's pass, if the caller has one.
	pass buckets
	// disguise, if set, answers a wrong guess. Whoever shares the address of a
	// reset must not learn from the answer that its account exists.
	disguise error
}

func (g *Guess) check(ctx context.Context, h storage.Handle) (a admission, err error) {
	if g.Unlimited() {
		return a, nil
	}
	// With no limit per address, a browser's tries are bounded as the account's are.
	passRate := cmp.Or(g.limiter.Login, g.limiter.Account)
	byBrowser := buckets{}.with("browser/"+g.account, passRate, loginSetting)
	byReset := buckets{}.with("reset/"+g.account, passRate, loginSetting)
	names := slices.Concat(g.names(), byBrowser.names(), byReset.names(),
		[]string{"lock/" + g.account, resetMark(ctx, g.account), resetMark(ctx, anyAccount)})
	if a.usage, err = h.Attempts().Usage(ctx, names); err != nil {
		return a, err
	}
	if id := caller.From(ctx).BrowserID; id != "" && byBrowser.haveRoom(a.usage) {
		known, err := h.KnownBrowsers().Has(ctx, g.target.UserID, id)
		if known || err != nil {
			a.pass = byBrowser
			return a, err
		}
	}
	if full := g.limiter.refuseFull(ctx, g.limits, a.usage); full != nil {
		if g.target.Relay != "" || a.usage[resetMark(ctx, g.account)].Count == 0 || !byReset.haveRoom(a.usage) {
			return a, full
		}
		a.pass, a.disguise = byReset, full
	}
	if locked := g.checkLock(ctx, h, a.usage["lock/"+g.account]); locked != nil {
		return a, cmp.Or(a.disguise, locked)
	}
	return a, nil
}

func (g *Guess) checkLock(ctx context.Context, h storage.Handle, lock storage.Usage) error {
	if lock.Count == 0 || len(g.failures) == 0 {
		return nil
	}
	if isOwnAddress(ctx, g.target.Relay) {
		if known, err := h.KnownAddresses().Has(ctx, g.target.UserID, network(ctx)); known || err != nil {
			return err
		}
	}
	return g.limiter.refuse(ctx, accountSetting, refusal.Locked,
		"Account locked after too many failed logins; try again later", lock.Soonest)
}

// Failure is what came of a wrong guess.
type Failure struct {
	// Locked says that it locked the account.
	Locked bool
	// Answer, if set, is given in place of "wrong password".
	Answer error
}

// Settle refuses the guess if a limit bars it, and otherwise counts it if it
// was wrong. It must be tx's first step.
func (g *Guess) Settle(ctx context.Context, tx storage.Handle, right bool) (Failure, error) {
	if g.Unlimited() {
		return Failure{}, nil
	}
	if err := tx.Lock(ctx, g.names()...); err != nil {
		return Failure{}, err
	}
	a, err := g.check(ctx, tx)
	if err != nil || right {
		return Failure{}, err
	}
	failure, counted := Failure{Answer: a.disguise}, slices.Concat(a.pass, g.failures)
	if g.limits.haveRoom(a.usage) { // a full limit does not last longer for the passes that went by it
		counted = append(counted, g.limits...)
	}
	for _, failures := range g.failures {
		if a.usage[failures.name].Count+1 >= failures.rate.Count && a.usage["lock/"+g.account].Count == 0 {
			failure.Locked = true
			counted = counted.with("lock/"+g.account, Rate{
				Count: 1, Window: min(lockTime, failures.rate.Window),
			}, accountSetting)
		}
	}
	return failure, counted.count(ctx, tx)
}

// Unlock forgets an account's failures, which were guesses at a password that it no longer has.
// Other browsers than the caller's lose their pass: only who has known the password may have more tries at it.
func Unlock(ctx context.Context, tx storage.Handle, userID int64) error {
	if err := tx.KnownBrowsers().DeleteOthers(ctx, userID, caller.From(ctx).BrowserID); err != nil {
		return err
	}
	account := accountOf(userID)
	return tx.Attempts().Clear(ctx, "account/"+account, "lock/"+account, "browser/"+account, "reset/"+account)
}
