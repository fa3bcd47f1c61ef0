// Package revocation ends sessions and revokes tokens. It writes entries for the revocation feed, which informs
// resource servers, in the caller's transaction.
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

// Reason says why a session or a token was revoked. The values are metric labels.
type Reason string

const (
	Logout   Reason = "logout"
	Revoke   Reason = "revoke"
	Replay   Reason = "replay"
	Password Reason = "password"
	Admin    Reason = "admin"
	Consent  Reason = "consent"
	Factor   Reason = "factor"
	// Rule means that a client's access rule or LATCHKEY_MFA no longer allows the session.
	Rule Reason = "rule"
	// Upstream means that the identity provider or directory no longer confirms the session.
	Upstream Reason = "upstream"
	// Limit means that newer sessions from assertions have displaced the session.
	Limit Reason = "limit"
)

var Reasons = []Reason{Logout, Revoke, Replay, Password, Admin, Consent, Factor, Rule, Upstream, Limit}

// ExpiryMargin is how long a feed entry is kept after the last affected token expires. It covers the leeway of
// verifiers, and a token that was being signed during the revocation.
const ExpiryMargin = time.Minute

// Revoker ends sessions and tokens for one reason.
type Revoker struct {
	Tx      storage.Handle
	Metrics *metrics.Metrics
	Reason  Reason
}

func add(tx storage.Handle, kind storage.RevocationKind, id string, generation int64, lastExpiry storage.Timestamp) {
	if until := lastExpiry.Add(ExpiryMargin); until > storage.Now() {
		tx.Revocations().Add(storage.Revocation{Kind: kind, ID: id, Generation: generation, ExpiresAt: until})
	}
}

func (r Revoker) count(revoked int) {
	r.Tx.AfterCommit(func() { r.Metrics.Revocations.WithLabelValues(string(r.Reason)).Add(float64(revoked)) })
}

// BrowserClientID is the client ID of browser sessions, which are the parents of the sessions opened from them.
const BrowserClientID = "latchkey-browser"

// CascadeDeleted deletes the children of already deleted sessions, and calls PublishDeleted for parents and children.
// Their users must be locked.
func (r Revoker) CascadeDeleted(ctx context.Context, sessions ...*storage.Session) error {
	var browserSessions []*storage.Session
	for _, session := range sessions {
		if session.ClientID == BrowserClientID {
			browserSessions = append(browserSessions, session)
		}
	}
	children, err := r.Tx.Sessions().DeleteChildren(ctx, browserSessions)
	if err != nil {
		return err
	}
	return r.PublishDeleted(ctx, slices.Concat(sessions, children))
}

// PublishDeleted writes the feed entries and back-channel logouts for deleted sessions whose children are deleted too.
func (r Revoker) PublishDeleted(ctx context.Context, sessions []*storage.Session) error {
	r.count(len(sessions))
	for _, session := range sessions {
		if session.ClientID != BrowserClientID {
			add(r.Tx, storage.RevokedSession, session.ID, 0, min(session.AccessExpiresAt, session.EndsAt))
		}
	}
	return r.queueBackchannelLogouts(ctx, sessions)
}

// Session ends a session and returns it, or returns nil if it had already ended. It locks the user first to avoid a
// deadlock, because transactions delete a user's sessions in no fixed order.
func (r Revoker) Session(ctx context.Context, id string) (*storage.Session, error) {
	session, err := r.Tx.Sessions().ByID(ctx, id)
	if err == nil {
		err = r.Tx.Users().LockRow(ctx, session.UserID)
	}
	if err == nil {
		session, err = r.Tx.Sessions().Delete(ctx, id)
	}
	if errors.Is(err, storage.ErrNotFound) {
		return nil, nil
	}
	if err == nil {
		err = r.CascadeDeleted(ctx, session)
	}
	return session, err
}

// Sessions ends a user's matching sessions and returns their number. The user must be locked.
func (r Revoker) Sessions(ctx context.Context, match storage.SessionMatch) (int, error) {
	sessions, err := r.Tx.Sessions().DeleteMatching(ctx, match)
	if err == nil {
		err = r.CascadeDeleted(ctx, sessions...)
	}
	return len(sessions), err
}

// Token revokes one access token by its jti. The token must not be revoked already.
func (r Revoker) Token(id string, expiresAt time.Time) {
	add(r.Tx, storage.RevokedToken, id, 0, storage.At(expiresAt))
	r.count(1)
}

// OlderTokens revokes a session's tokens from before its current generation. The feed holds one such entry for a
// session, however often the session is refreshed.
func OlderTokens(tx storage.Handle, session *storage.Session, lastExpiry storage.Timestamp) {
	add(tx, storage.RevokedSession, session.ID, session.Generation, lastExpiry)
}

// UserTokens revokes a user's access tokens whose permissions version is below the given one.
func UserTokens(ctx context.Context, tx storage.Handle, userID, version int64) error {
	lifetime, err := tx.Sessions().MaxAccessLifetime(ctx, userID)
	if err == nil && lifetime < APIKeyTokenTTL {
		var keys []*storage.APIKey
		if keys, err = tx.APIKeys().Find(ctx, storage.APIKeyMatch{UserID: userID}); len(keys) > 0 {
			lifetime = APIKeyTokenTTL
		}
	}
	if err == nil && lifetime > 0 {
		add(tx, storage.RevokedUser, strconv.FormatInt(userID, 10), version, storage.Now().Add(lifetime))
	}
	return err
}

// OrgTokens revokes the access tokens that sessions have issued for the memberships. It names the sessions and their
// generations, which every released verifier understands. Those sessions' other access tokens must be refreshed too.
func OrgTokens(ctx context.Context, tx storage.Handle, match storage.MemberMatch) error {
	sessions, err := tx.Sessions().WithOrgTokens(ctx, match)
	for _, session := range sessions {
		add(tx, storage.RevokedSession, session.ID, session.Generation+1, session.AccessExpiresAt)
	}
	return err
}

// RoleTokens revokes the access tokens that name a role and whose permissions version is below the given one.
func RoleTokens(ctx context.Context, tx storage.Handle, role string, version int64) error {
	return addForMaxLifetime(ctx, tx, storage.RevokedRole, version, storage.MaxTokenLifetime, role)
}

// Client revokes every token of the clients.
func Client(ctx context.Context, tx storage.Handle, ids ...string) error {
	return addForMaxLifetime(ctx, tx, storage.RevokedClient, 0, storage.MaxClientTokenLifetime, ids...)
}

// OlderOrgClientTokens revokes the tokens of an organisation's client from before its current OrgRevision. An entry of
// the kind client would revoke its new tokens too.
func OlderOrgClientTokens(ctx context.Context, tx storage.Handle, c *storage.Client) error {
	return addForMaxLifetime(ctx, tx, storage.RevokedOrgClient, c.OrgRevision, storage.MaxClientTokenLifetime, c.ID)
}

// Key revokes every token that a key signed.
func Key(tx storage.Handle, id string, lastExpiry storage.Timestamp) {
	add(tx, storage.RevokedKey, id, 0, lastExpiry)
}

func addForMaxLifetime(
	ctx context.Context, tx storage.Handle, kind storage.RevocationKind, generation int64, longest storage.Counter,
	ids ...string,
) error {
	lifetime, err := tx.Counters().Get(ctx, longest)
	if err != nil || lifetime <= 0 {
		return err
	}
	for _, id := range ids {
		add(tx, kind, id, generation, storage.Now().Add(storage.Millis(lifetime).Duration()))
	}
	return nil
}

// RecordTokenLifetimes stores this server's token lifetimes if they exceed the stored ones. Commands and replicas with
// other settings need them to know how long a feed entry must last.
func RecordTokenLifetimes(ctx context.Context, db *storage.DB, client, longest time.Duration) error {
	return errors.Join(
		db.Counters().Raise(ctx, storage.MaxClientTokenLifetime, client.Milliseconds()),
		db.Counters().Raise(ctx, storage.MaxTokenLifetime, longest.Milliseconds()))
}
