// Package revocation takes rights away. Each step runs in its caller's
// transaction, and leaves there the entry that tells resource servers.
package revocation

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"time"

	"github.com/latchkey/latchkey/internal/platform/metrics"
	"github.com/latchkey/latchkey/storage"
)

// Reason says why a session or a token was revoked.
type Reason string

// The reasons, as metrics show them.
const (
	Logout   Reason = "logout"
	Revoke   Reason = "revoke"
	Replay   Reason = "replay"
	Password Reason = "password"
	Admin    Reason = "admin"
	Consent  Reason = "consent"
	Factor   Reason = "factor"
	// Rule ends a session that a client's access rule or LATCHKEY_MFA no longer admits.
	Rule Reason = "rule"
	// Upstream ends a session whose provider or directory no longer vouches for it.
	Upstream Reason = "upstream"
)

// Reasons lists them.
var Reasons = []Reason{Logout, Revoke, Replay, Password, Admin, Consent, Factor, Rule, Upstream}

// Slack keeps an entry past the expiry of the last token that it affects: for
// verifiers' leeway, and for a token that was being signed at that moment.
const Slack = time.Minute

// Revoker ends sessions and tokens for one reason.
type Revoker struct {
	Tx      storage.Handle
	Metrics *metrics.Metrics
	Reason  Reason
}

func add(tx storage.Handle, kind storage.RevocationKind, id string, generation int64, lastExpiry storage.Instant) {
	if until := lastExpiry.Add(Slack); until > storage.Now() {
		tx.Revocations().Add(storage.Revocation{Kind: kind, ID: id, Generation: generation, ExpiresAt: until})
	}
}

func (r Revoker) count(revoked int) {
	r.Tx.AfterCommit(func() { r.Metrics.Revocations.WithLabelValues(string(r.Reason)).Add(float64(revoked)) })
}

// BrowserClientID holds the sign-ins on the hosted pages, from which other sessions come.
const BrowserClientID = "latchkey-browser"

// Ended follows up on locked users' deleted sessions, and ends those that came from them.
func (r Revoker) Ended(ctx context.Context, sessions ...*storage.Session) error {
	var signIns []*storage.Session
	for _, session := range sessions {
		if session.ClientID == BrowserClientID {
			signIns = append(signIns, session)
		}
	}
	children, err := r.Tx.Sessions().DeleteChildren(ctx, signIns)
	if err != nil {
		return err
	}
	return r.Announce(ctx, slices.Concat(sessions, children))
}

// Announce is Ended for sessions that were deleted together with all that came from them.
func (r Revoker) Announce(ctx context.Context, sessions []*storage.Session) error {
	r.count(len(sessions))
	for _, session := range sessions {
		if session.ClientID != BrowserClientID {
			add(r.Tx, storage.RevokedSession, session.ID, 0, min(session.AccessExpiresAt, session.EndsAt))
		}
	}
	return r.queueLogoutTokens(ctx, sessions)
}

// Session ends a session and returns it, or nil if it had ended already. It locks the
// user first: the sessions that end with it, or in another transaction, go in no fixed order.
func (r Revoker) Session(ctx context.Context, id string) (*storage.Session, error) {
	session, err := r.Tx.Sessions().ByID(ctx, id)
	if err == nil {
		err = r.Tx.Users().Hold(ctx, session.UserID)
	}
	if err == nil {
		session, err = r.Tx.Sessions().Delete(ctx, id)
	}
	if errors.Is(err, storage.ErrNotFound) {
		return nil, nil
	}
	if err == nil {
		err = r.Ended(ctx, session)
	}
	return session, err
}

// Sessions ends a locked user's sessions that match, and says how many there were.
func (r Revoker) Sessions(ctx context.Context, match storage.SessionMatch) (int, error) {
	sessions, err := r.Tx.Sessions().DeleteMatching(ctx, match)
	if err == nil {
		err = r.Ended(ctx, sessions...)
	}
	return len(sessions), err
}

// Token refuses one access token by its jti. That must be news.
func (r Revoker) Token(id string, expiresAt time.Time) {
	add(r.Tx, storage.RevokedToken, id, 0, storage.At(expiresAt))
	r.count(1)
}

// OlderTokens refuses a session's tokens from before its current generation.
// The session has one such entry, however often it is refreshed.
func OlderTokens(tx storage.Handle, session *storage.Session, lastExpiry storage.Instant) {
	add(tx, storage.RevokedSession, session.ID, session.Generation, lastExpiry)
}

// UserRights outdates a user's access tokens from before a rights generation.
func UserRights(ctx context.Context, tx storage.Handle, userID, generation int64) error {
	life, err := tx.Sessions().LongestAccessLife(ctx, userID)
	if err == nil && life > 0 {
		add(tx, storage.RevokedUser, strconv.FormatInt(userID, 10), generation, storage.Now().Add(life))
	}
	return err
}

// RoleRights outdates the access tokens that name a role, from before a rights generation.
func RoleRights(ctx context.Context, tx storage.Handle, role string, generation int64) error {
	return addForLife(ctx, tx, storage.RevokedRole, role, generation, storage.LongestTokenLife)
}

// Client refuses every token of a client.
func Client(ctx context.Context, tx storage.Handle, id string) error {
	return addForLife(ctx, tx, storage.RevokedClient, id, 0, storage.LongestClientTokenLife)
}

// Key refuses every token that a key signed.
func Key(tx storage.Handle, id string, lastExpiry storage.Instant) {
	add(tx, storage.RevokedKey, id, 0, lastExpiry)
}

func addForLife(
	ctx context.Context, tx storage.Handle, kind storage.RevocationKind, id string, generation int64,
	longest storage.Counter,
) error {
	life, err := tx.Counters().Get(ctx, longest)
	if err == nil && life > 0 {
		add(tx, kind, id, generation, storage.Now().Add(storage.Millis(life).Duration()))
	}
	return err
}

// NoteTokenLives records how long this server's tokens live, for commands and
// replicas that run with other settings.
func NoteTokenLives(ctx context.Context, db *storage.DB, client, longest time.Duration) error {
	return errors.Join(
		db.Counters().Raise(ctx, storage.LongestClientTokenLife, client.Milliseconds()),
		db.Counters().Raise(ctx, storage.LongestTokenLife, longest.Milliseconds()))
}
