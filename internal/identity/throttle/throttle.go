// Package throttle implements the rate limits and the account lockout. The counters are database rows, so they hold
// across replicas and restarts.
package throttle

import (
	"context"
	"crypto/sha256"
	"fmt"
	"log/slog"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

const (
	// usersPerIP multiplies a rate for a limit that everyone behind one IP address shares.
	usersPerIP = 20
	// usersPerClient multiplies the login rate for a limit that all users of one client share.
	usersPerClient = 200

	loginSetting    = "LATCHKEY_RATE_LOGIN"
	accountSetting  = "LATCHKEY_RATE_ACCOUNT"
	registerSetting = "LATCHKEY_RATE_REGISTER"
	mailSetting     = "LATCHKEY_RATE_RESET"
	codeSetting     = "LATCHKEY_RATE_CODE"
)

// Rate allows Count events in any Window. The zero Rate is unlimited.
type Rate struct {
	Count  int
	Window time.Duration
}

func (r Rate) times(factor int) Rate { return Rate{Count: r.Count * factor, Window: r.Window} }

type Limiter struct {
	Login, Account, Register, Mail, Code Rate
	// Digest hashes a login name before it is stored, because users sometimes type their password in that field.
	Digest func(text string) string
	Log    *slog.Logger

	logged sync.Map // the settings whose first refusal has been logged
}

// bucket counts the events of one subject, such as an account or an IP address, against one rate.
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

// refuseFull returns the refusal for the bucket that stays full the longest, or nil if no bucket is full.
func (l *Limiter) refuseFull(ctx context.Context, limits buckets, usage map[string]storage.Usage) error {
	if limits.haveRoom(usage) {
		return nil
	}
	var setting string
	var until storage.Timestamp
	for _, limit := range limits {
		if used := usage[limit.name]; used.Count >= limit.rate.Count && used.FirstExpiry > until {
			setting, until = limit.setting, used.FirstExpiry
		}
	}
	return l.refuse(ctx, setting, refusal.Throttled, i18n.T("error.throttled"), until)
}

func (l *Limiter) refuse(
	ctx context.Context, setting string, code refusal.Code, reason i18n.Text, until storage.Timestamp,
) error {
	if _, seen := l.logged.LoadOrStore(setting, true); !seen && setting != "" {
		l.Log.WarnContext(ctx, "a rate limit has refused a request for the first time; "+setting+" sets it",
			"address", caller.From(ctx).AddressText())
	}
	return &refusal.Error{ // A page adds how long to wait.
		Code: code, Message: reason.String() + "; try again later", Text: reason,
		RetryAfter: max(time.Until(until.Time()), time.Second),
	}
}

// Quota is a rate limit on anything other than password attempts. The zero Quota is unlimited.
type Quota struct {
	limiter *Limiter
	limits  buckets
}

// Check refuses a caller whose quota is used up. It takes no lock, so a flood from such a caller delays nobody. For the
// same reason its approval is not final.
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

// lock locks the quota until tx ends, and refuses the caller if the quota is used up.
func (q Quota) lock(ctx context.Context, tx storage.Handle) error {
	if err := tx.Lock(ctx, q.limits.names()...); err != nil {
		return err
	}
	return q.Check(ctx, tx)
}

// Consume uses one unit of the quota, in one transaction with work, which may be nil. A caller whose quota is used up
// is refused before the transaction begins.
func (q Quota) Consume(ctx context.Context, db *storage.DB, work func(context.Context, storage.Handle) error) error {
	if err := q.Check(ctx, db.Handle); err != nil {
		return err
	}
	return db.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		if err := q.lock(ctx, tx); err != nil {
			return err
		}
		if err := q.limits.count(ctx, tx); err != nil || work == nil {
			return err
		}
		return work(ctx, tx)
	})
}

// Try calls verify, which checks a code in a transaction. A wrong code uses one unit of the quota. A caller whose quota
// is used up is refused before the transaction begins.
func (q Quota) Try(
	ctx context.Context, db *storage.DB, verify func(context.Context, storage.Handle) (correct bool, err error),
) (correct bool, err error) {
	if err := q.Check(ctx, db.Handle); err != nil {
		return false, err
	}
	err = db.InTx(ctx, func(ctx context.Context, tx storage.Handle) (err error) {
		correct, err = q.TryInTx(ctx, tx, func() (bool, error) { return verify(ctx, tx) })
		return err
	})
	return correct && err == nil, err
}

// TryInTx is Try as one step of a larger transaction. Call Check before that transaction begins.
func (q Quota) TryInTx(ctx context.Context, tx storage.Handle, verify func() (correct bool, err error)) (bool, error) {
	if err := q.lock(ctx, tx); err != nil {
		return false, err
	}
	correct, err := verify()
	if err != nil || correct {
		return err == nil, err
	}
	return false, q.limits.count(ctx, tx)
}

// UserCodes limits wrong user codes of the device flow, per user and per IP address.
func (l *Limiter) UserCodes(ctx context.Context, userID int64) Quota {
	return Quota{l, buckets{}.
		with("device/"+accountOf(userID), l.Code, codeSetting).
		with("device-at/"+network(ctx), l.Code.times(usersPerIP), codeSetting)}
}

// OneTimeCodes limits wrong second-factor codes per account.
func (l *Limiter) OneTimeCodes(userID int64) Quota {
	return Quota{l, buckets{}.with(oneTimeCodesOf(userID), l.Code, codeSetting)}
}

func oneTimeCodesOf(userID int64) string { return "otp/" + accountOf(userID) }

// ClearCodeFailures clears an account's count of wrong codes. Call it when the second factor is removed.
func ClearCodeFailures(ctx context.Context, tx storage.Handle, userID int64) error {
	return tx.Attempts().Clear(ctx, oneTimeCodesOf(userID))
}

// Tickets limits the requests that anonymous callers and public clients make the server store, per IP address.
func (l *Limiter) Tickets(ctx context.Context) Quota {
	return Quota{l, buckets{}.with("ticket/"+network(ctx), l.Login.times(usersPerClient), loginSetting)}
}

// SAMLResponses limits the providers' responses that anonymous callers make the server verify, per IP address.
func (l *Limiter) SAMLResponses(ctx context.Context) Quota {
	return Quota{l, buckets{}.with("saml/"+network(ctx), l.Login.times(usersPerClient), loginSetting)}
}

// LongRequests limits authorization requests that are too long for an envelope and must be stored, per IP address.
func (l *Limiter) LongRequests(ctx context.Context) Quota {
	return Quota{l, buckets{}.with("long-request/"+network(ctx), l.Login.times(usersPerIP), loginSetting)}
}

// StoredPages limits the pages that are stored for a reload, per user or else per IP address. No setting turns it off,
// because anyone can have a form refused. A caller who is over it still gets each page.
func (l *Limiter) StoredPages(ctx context.Context) Quota {
	owner := network(ctx)
	if userID, isUser := caller.From(ctx).Actor.UserID(); isUser {
		owner = accountOf(userID)
	}
	return Quota{l, buckets{}.with("page/"+owner, Rate{Count: 200, Window: 30 * time.Minute}, "")}
}

// FailedPasskeys limits invalid passkey signatures per IP address. A valid signature cannot be guessed, so it is
// exempt, and nobody can lock another user out through this limit.
func (l *Limiter) FailedPasskeys(ctx context.Context) Quota {
	return Quota{l, buckets{}.with("passkey/"+network(ctx), l.Login, loginSetting)}
}

func (l *Limiter) Registrations(ctx context.Context) Quota {
	return Quota{l, buckets{}.with("register/"+network(ctx), l.Register, registerSetting)}
}

// FirstSignIns limits accounts created through a public upstream. The rate is higher because upstreams have limits too.
func (l *Limiter) FirstSignIns(ctx context.Context) Quota {
	return Quota{l, buckets{}.with("first-sign-in/"+network(ctx), l.Register.times(usersPerIP), registerSetting)}
}

// ClientRegistrations limits dynamic client registrations per IP address.
func (l *Limiter) ClientRegistrations(ctx context.Context) Quota {
	return Quota{l, buckets{}.with("new-client/"+network(ctx), l.Register.times(usersPerIP), registerSetting)}
}

// DocumentFetches limits the client metadata documents that one IP address can make the server fetch.
func (l *Limiter) DocumentFetches(ctx context.Context) Quota {
	return Quota{l, buckets{}.with("fetch/"+network(ctx), l.Login.times(usersPerIP), loginSetting)}
}

// MailedCodes limits wrong sign-in codes per email address. A second, daily limit stops slow guessing.
func (l *Limiter) MailedCodes(emailKey string) Quota {
	const windowsPerDay = 4
	daily := Rate{Count: l.Code.Count * windowsPerDay, Window: max(24*time.Hour, l.Code.Window)}
	return Quota{l, buckets{}.with("mailed-code/"+l.Digest(emailKey), l.Code, codeSetting).
		with("mailed-codes/"+l.Digest(emailKey), daily, codeSetting)}
}

// Mails limits one kind of mail per email address, registered or not, and all mail per IP address.
func (l *Limiter) Mails(ctx context.Context, kind, emailKey string) Quota {
	return Quota{l, buckets{}.
		with("mail/"+kind+"/"+l.Digest(emailKey), l.Mail, mailSetting).
		with("mailer/"+network(ctx), l.Mail.times(usersPerIP), mailSetting)}
}

// Invitations limits the invitations to one email address. Many providers deliver ann+1@ and a.nn@ to the mailbox ann@,
// but elsewhere those are different people, so such addresses share a second, higher limit.
func (l *Limiter) Invitations(emailKey string) Quota {
	mailbox := mailboxOf(emailKey)
	return Quota{l, buckets{}.
		with("invitation/"+l.Digest(emailKey), l.Mail, mailSetting).
		with("invitations/"+l.Digest(mailbox), l.Mail.times(addressesPerMailbox), mailSetting)}
}

const addressesPerMailbox = 5

// mailboxOf returns an email address without its dots and its +tag.
func mailboxOf(emailKey string) string {
	local, domain, _ := strings.Cut(emailKey, "@")
	local, _, _ = strings.Cut(local, "+")
	return strings.ReplaceAll(local, ".", "") + "@" + domain
}

// noticeRate stops a user or an admin who repeats a change from flooding a mailbox with security notices.
var noticeRate = Rate{Count: 10, Window: time.Hour}

// The notice about a new browser is sent only once, so dropping it would hide that browser for good. After
// maxNewBrowsers of them in the window of noticeRate, the sign-in is refused instead.
const (
	newBrowserNotice = "new_browser"
	maxNewBrowsers   = 30
)

// AllowNotice reports whether another notice may go to a user's email address, and counts it. The caller must hold the
// user's row lock. Kinds are counted separately, so that harmless notices cannot crowd out an important one. For
// a newBrowserNotice that may not go, the error is the refusal of the sign-in.
func AllowNotice(ctx context.Context, tx storage.Handle, user *storage.User, kind string) (bool, error) {
	// The count is by email address, so that deleting and recreating the account does not reset it. It starts again
	// once the address is verified, so that someone who registered it first cannot use up the owner's notices.
	name := fmt.Sprintf("notice/%s/%t/%x", kind, user.EmailVerified, sha256.Sum256([]byte(user.EmailKey)))
	// An unverified address may be a stranger's, so it gets no more of these notices than of any other.
	neverDropped := kind == newBrowserNotice && user.EmailVerified
	if neverDropped { // A new password must let the owner in at once.
		name += "/" + strconv.FormatInt(user.PasswordVersion, 10)
	}
	usage, err := tx.Attempts().Usage(ctx, []string{name})
	switch used := usage[name]; {
	case err != nil:
		return false, err
	case neverDropped && used.Count >= maxNewBrowsers:
		return false, refusal.Of(refusal.Throttled, i18n.T("error.too_many_new_browsers")).
			RetryIn(max(time.Until(used.FirstExpiry.Time()), time.Second))
	case !neverDropped && used.Count >= noticeRate.Count:
		return false, nil
	}
	err = buckets{}.with(name, noticeRate, "").count(ctx, tx)
	return err == nil, err
}

// network returns the caller's IPv4 address or IPv6 /64 prefix, because one subscriber controls a whole /64.
func network(ctx context.Context) string {
	address := caller.From(ctx).Address
	if prefix, err := address.Prefix(64); err == nil && address.Is6() {
		return prefix.String()
	}
	return address.String()
}

// DataExports limits how often a user downloads their data, which reads a lot.
func (l *Limiter) DataExports(userID int64) Quota {
	const exportsPerLogin = 2
	return Quota{l, buckets{}.with("export/"+accountOf(userID), l.Login.times(exportsPerLogin), loginSetting)}
}
