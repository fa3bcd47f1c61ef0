// Package throttle limits guessing and spam. Its counts are rows in the
// database, so they hold across replicas and restarts.
package throttle

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// Rate allows Count events in any Window. The zero Rate allows all.
type Rate struct {
	Count  int
	Window time.Duration
}

func (r Rate) times(factor int) Rate { return Rate{Count: r.Count * factor, Window: r.Window} }

// Limiter applies the rates.
type Limiter struct {
	Login, Account, Register, Mail, Code Rate
	// Digest hides a typed name, which may be a password in the wrong field.
	Digest func(text string) string
	Log    *slog.Logger

	tripped sync.Map // the settings that the log has named
}

// bucket is one rate for one subject.
type bucket struct {
	name    string
	rate    Rate
	setting string
}

type buckets []bucket

func (b buckets) with(name string, rate Rate, setting string) buckets {
	if rate.Count == 0 {
		return b
	}
	return append(b, bucket{name: name, rate: rate, setting: setting})
}

func (b buckets) names() []string {
	names := make([]string, len(b))
	for i, one := range b {
		names[i] = one.name
	}
	return names
}

func (b buckets) haveRoom(usage map[string]storage.Usage) bool {
	return !slices.ContainsFunc(b, func(one bucket) bool { return usage[one.name].Count >= one.rate.Count })
}

func (b buckets) count(ctx context.Context, tx storage.Handle) error {
	attempts := make([]storage.Attempt, len(b))
	for i, one := range b {
		attempts[i] = storage.Attempt{Bucket: one.name, ExpiresAt: storage.Now().Add(one.rate.Window)}
	}
	return tx.Attempts().Add(ctx, attempts...)
}

// refuseFull returns the refusal for the first bucket that is full.
func (l *Limiter) refuseFull(ctx context.Context, limits buckets, usage map[string]storage.Usage) error {
	for _, limit := range limits {
		if used := usage[limit.name]; used.Count >= limit.rate.Count {
			return l.refuse(ctx, limit.setting, refusal.Throttled, "Too many attempts; try again later", used.Soonest)
		}
	}
	return nil
}

func (l *Limiter) refuse(
	ctx context.Context, setting string, code refusal.Code, message string, until storage.Instant,
) error {
	if _, named := l.tripped.LoadOrStore(setting, true); !named {
		l.Log.WarnContext(ctx, "a rate limit has refused a request for the first time; "+setting+" sets it",
			"address", caller.From(ctx).AddressText())
	}
	return &refusal.Error{Code: code, Message: message, RetryAfter: max(time.Until(until.Time()), time.Second)}
}

// Quota is a limit on things done, as opposed to guesses failed.
type Quota struct {
	limiter *Limiter
	limits  buckets
}

// Check refuses if the quota is used up. It spares work; Take decides.
func (q Quota) Check(ctx context.Context, h storage.Handle) error {
	if len(q.limits) == 0 {
		return nil
	}
	usage, err := h.Attempts().Usage(ctx, q.limits.names())
	if err != nil {
		return err
	}
	return q.limiter.refuseFull(ctx, q.limits, usage)
}

// Take uses one of the quota, if tx commits. It must be tx's first step.
func (q Quota) Take(ctx context.Context, tx storage.Handle) error {
	if err := tx.Lock(ctx, q.limits.names()...); err != nil {
		return err
	}
	if err := q.Check(ctx, tx); err != nil {
		return err
	}
	return q.limits.count(ctx, tx)
}

// Try makes a guess unless the quota is used up, and counts it if it is wrong.
// The count holds only if tx commits.
func (q Quota) Try(ctx context.Context, tx storage.Handle, guess func() (right bool, err error)) (bool, error) {
	if err := tx.Lock(ctx, q.limits.names()...); err != nil {
		return false, err
	}
	if err := q.Check(ctx, tx); err != nil {
		return false, err
	}
	right, err := guess()
	if err != nil || right {
		return err == nil, err
	}
	return false, q.limits.count(ctx, tx)
}

const codeSetting = "LATCHKEY_RATE_CODE"

// UserCodes is a user's, and their address's, quota of wrong device codes.
func (l *Limiter) UserCodes(ctx context.Context, userID int64) Quota {
	return Quota{
		l, buckets{}.with("device/"+accountOf(userID), l.Code, codeSetting).
			with("device-at/"+network(ctx), l.Code.times(peoplePerAddress), codeSetting),
	}
}

// OneTimeCodes is an account's quota of wrong second factors.
func (l *Limiter) OneTimeCodes(userID int64) Quota {
	return Quota{l, buckets{}.with(oneTimeCodesOf(userID), l.Code, codeSetting)}
}

func oneTimeCodesOf(userID int64) string { return "otp/" + accountOf(userID) }

// ForgetCodes forgets an account's wrong codes, which were guesses at a factor that it no longer has.
func ForgetCodes(ctx context.Context, tx storage.Handle, userID int64) error {
	return tx.Attempts().Clear(ctx, oneTimeCodesOf(userID))
}

// Tickets is the caller's quota of requests that a public client has us store.
func (l *Limiter) Tickets(ctx context.Context) Quota {
	return Quota{l, buckets{}.with("ticket/"+network(ctx), l.Login.times(clientCeiling), loginSetting)}
}

// LongRequests is the caller's quota of authorization requests that are too long to carry, and so are stored.
func (l *Limiter) LongRequests(ctx context.Context) Quota {
	return Quota{l, buckets{}.with("long-request/"+network(ctx), l.Login.times(peoplePerAddress), loginSetting)}
}

// BadPasskeys is the caller's quota of passkey signatures that fail. A good one
// never needs it: it cannot be guessed, so nobody can use up another's way in.
func (l *Limiter) BadPasskeys(ctx context.Context) Quota {
	return Quota{l, buckets{}.with("passkey/"+network(ctx), l.Login, loginSetting)}
}

// Registrations is the caller's quota of new accounts.
func (l *Limiter) Registrations(ctx context.Context) Quota {
	return Quota{l, buckets{}.with("register/"+network(ctx), l.Register, "LATCHKEY_RATE_REGISTER")}
}

// FirstSignIns is the caller's quota of accounts made by a public provider, which has limits of its own.
func (l *Limiter) FirstSignIns(ctx context.Context) Quota {
	rate := l.Register.times(peoplePerAddress)
	return Quota{l, buckets{}.with("first-sign-in/"+network(ctx), rate, "LATCHKEY_RATE_REGISTER")}
}

// ClientRegistrations is the caller's quota of clients that register themselves.
func (l *Limiter) ClientRegistrations(ctx context.Context) Quota {
	rate := l.Register.times(peoplePerAddress)
	return Quota{l, buckets{}.with("new-client/"+network(ctx), rate, "LATCHKEY_RATE_REGISTER")}
}

// Fetches is the caller's quota of clients' documents that it has us fetch.
func (l *Limiter) Fetches(ctx context.Context) Quota {
	return Quota{l, buckets{}.with("fetch/"+network(ctx), l.Login.times(peoplePerAddress), loginSetting)}
}

// MailedCodes is a mailbox's quota of wrong sign-in codes. The one for a day keeps a patient guesser out.
func (l *Limiter) MailedCodes(emailKey string) Quota {
	const windowsPerDay = 4
	daily := Rate{Count: l.Code.Count * windowsPerDay, Window: max(24*time.Hour, l.Code.Window)}
	return Quota{l, buckets{}.with("mailed-code/"+l.Digest(emailKey), l.Code, codeSetting).
		with("mailed-codes/"+l.Digest(emailKey), daily, codeSetting)}
}

// peoplePerAddress is how many may share an address and each have the full rate.
const peoplePerAddress = 20

// Mails is the quota of one kind of mail to one mailbox, known or not.
func (l *Limiter) Mails(ctx context.Context, kind, emailKey string) Quota {
	const setting = "LATCHKEY_RATE_RESET"
	return Quota{l, buckets{}.
		with("mail/"+kind+"/"+l.Digest(emailKey), l.Mail, setting).
		with("mailer/"+network(ctx), l.Mail.times(peoplePerAddress), setting)}
}

// noticeRate keeps whoever registers a stranger's address from flooding it with notices.
var noticeRate = Rate{Count: 10, Window: time.Hour}

// TakeNotice reports whether a locked user's unverified address may be sent another notice,
// and counts it. Each kind counts apart, so that a thief cannot use up the rate with harmless ones.
func TakeNotice(ctx context.Context, tx storage.Handle, userID int64, kind string) (bool, error) {
	name := "notice/" + kind + "/" + accountOf(userID)
	usage, err := tx.Attempts().Usage(ctx, []string{name})
	if err != nil || usage[name].Count >= noticeRate.Count {
		return false, err
	}
	err = buckets{}.with(name, noticeRate, "").count(ctx, tx)
	return err == nil, err
}

// network is the caller's IPv4 address, or IPv6 /64: one subscriber has a whole one.
func network(ctx context.Context) string {
	address := caller.From(ctx).Address
	if prefix, err := address.Prefix(64); err == nil && address.Is6() {
		return prefix.String()
	}
	return address.String()
}
