package storage

import (
	"context"
	"time"

	"github.com/uptrace/bun"
)

// Session is one login or grant. It holds no token, but enough to sign the
// current refresh token again.
type Session struct {
	bun.BaseModel `bun:"table:sessions,alias:s"`

	ID        string `bun:",pk"`
	UserID    int64
	ClientID  string
	Scope     Words
	Audience  Words
	Address   string
	UserAgent string
	CreatedAt Instant
	// AuthenticatedAt and Methods say when and how the user proved who they are (RFC 8176).
	AuthenticatedAt Instant
	Methods         Words
	// ParentID is the browser's sign-in with which this session ends, if any.
	ParentID string
	// BrowserID is the browser whose sign-out ends it, even once that sign-in has expired.
	BrowserID string
	// PasskeyID is the passkey that opened it or, failing that, the first one that it registered.
	PasskeyID string
	// UpstreamSessionID is the sign-in at an upstream that opened it, if one did, and UpstreamID that upstream.
	UpstreamSessionID, UpstreamID string
	// AllowedClaims are the custom claims that its user consented to. It is nil if no consent was needed.
	AllowedClaims *Lines
	// RequestedClaims are those that the client asked for by name.
	RequestedClaims Words
	// OpenID says that it has ID tokens. Only replicas of schema 5 read it, to announce its end.
	OpenID bool `bun:"announced"`
	// EndsAt is the limit that no refresh moves. It caps the expiries below.
	EndsAt Instant
	// SweepAt is when clean-up next looks at the row.
	SweepAt Instant
	Rotation
}

// Rotation is the part of a session that a refresh replaces.
type Rotation struct {
	Generation int64
	// OldestGeneration, unless zero, refuses access tokens from before it.
	OldestGeneration int64
	RefreshKeyID     string
	RotatedAt        Instant
	// AccessExpiresAt is the latest expiry of any access token of the session.
	AccessExpiresAt  Instant
	RefreshExpiresAt Instant
}

// ExpiresAt is when the session's last token expires, unless it is refreshed.
func (s *Session) ExpiresAt() Instant {
	return min(s.EndsAt, max(s.AccessExpiresAt, s.RefreshExpiresAt))
}

// Sessions is the table of sessions.
type Sessions struct{ h Handle }

// Sessions returns the table.
func (h Handle) Sessions() Sessions { return Sessions{h} }

// Insert stores new sessions.
func (t Sessions) Insert(ctx context.Context, sessions ...*Session) error {
	for _, session := range sessions {
		session.SweepAt = session.ExpiresAt()
	}
	return insertRows(ctx, t.h, sessions)
}

// ByID finds a session.
func (t Sessions) ByID(ctx context.Context, id string) (*Session, error) {
	return lookUp(ctx, t.h, "session", t.byID, id)
}

// Lock finds a session and holds its row until the transaction ends.
func (t Sessions) Lock(ctx context.Context, id string) (*Session, error) {
	return lookUp(ctx, t.h, "held session", func(s *Session) *bun.SelectQuery { return t.h.forUpdate(t.byID(s)) }, id)
}

func (t Sessions) byID(session *Session) *bun.SelectQuery {
	return t.h.reader.NewSelect().Model(session).Where("id = $1")
}

// LockFree is Lock for those of the sessions that nobody else holds.
func (t Sessions) LockFree(ctx context.Context, ids []string) (map[string]*Session, error) {
	sessions, err := prepared(ctx, t.h, "free sessions", func(session *Session) *bun.SelectQuery {
		return t.h.unlessLocked(t.h.reader.NewSelect().Model(session).Where(t.h.among("id", "$1")))
	}, listOf(t.h, ids))
	return byKey(sessions, func(session *Session) string { return session.ID }), err
}

// Rotate is the compare-and-swap: it stores next if the session is at the
// generation before it and has not ended. Otherwise it returns ErrNotFound.
func (t Sessions) Rotate(ctx context.Context, id string, next Rotation) (*Session, error) {
	session := new(Session)
	err := t.h.scan(ctx, t.h.writer.NewUpdate().Model(session).
		Set("generation = ?", next.Generation).
		Set("oldest_generation = ?", next.OldestGeneration).
		Set("refresh_key_id = ?", next.RefreshKeyID).
		Set("rotated_at = ?", next.RotatedAt).
		Set("refresh_expires_at = ?", next.RefreshExpiresAt).
		Set("access_expires_at = CASE WHEN access_expires_at > ?0 THEN access_expires_at ELSE ?0 END",
			next.AccessExpiresAt).
		Where("id = ? AND generation = ? AND ends_at > ?", id, next.Generation-1, next.RotatedAt).
		Returning("*"))
	if err != nil {
		return nil, err
	}
	return session, nil
}

// Update writes the named columns, or all if none is named.
func (t Sessions) Update(ctx context.Context, session *Session, columns ...string) error {
	return t.h.change(ctx, t.h.writer.NewUpdate().Model(session).Column(columns...).WherePK())
}

// LowerToSingleFactor takes the second factor out of the methods of a user's sessions.
func (t Sessions) LowerToSingleFactor(ctx context.Context, userID int64) error {
	return t.h.exec(ctx, t.h.writer.NewUpdate().Table("sessions").
		Set("methods = replace(replace(methods, ' otp', ''), ' mfa', '')").Where("user_id = ?", userID))
}

// FollowUpstream ties a sign-in's apps to its new upstream session, since a provider may drop the old one.
func (t Sessions) FollowUpstream(ctx context.Context, signIn *Session) error {
	return t.h.exec(ctx, t.h.writer.NewUpdate().Table("sessions").
		Set("upstream_session_id = ?, upstream_id = ?", signIn.UpstreamSessionID, signIn.UpstreamID).
		Where("user_id = ? AND parent_id = ? AND upstream_session_id <> ''", signIn.UserID, signIn.ID))
}

// LeaveEndedUpstream lets a session go on by itself if its upstream session has gone.
func (t Sessions) LeaveEndedUpstream(ctx context.Context, id string) error {
	return t.h.exec(ctx, t.h.writer.NewUpdate().Table("sessions").Set("upstream_session_id = '', upstream_id = ''").
		Where("id = ? AND NOT EXISTS (SELECT 1 FROM upstream_sessions AS us WHERE us.id = upstream_session_id)", id))
}

// OfUser returns a user's live sessions, the most recently used first.
func (t Sessions) OfUser(ctx context.Context, userID int64, limit int) (sessions []*Session, err error) {
	err = t.h.scan(ctx, t.h.reader.NewSelect().Model(&sessions).
		Where("user_id = ?0 AND ends_at > ?1 AND (access_expires_at > ?1 OR refresh_expires_at > ?1)", userID, Now()).
		Order("rotated_at DESC").Limit(int64(limit)))
	return sessions, err
}

// LongestAccessLife returns how long a user's sessions' access tokens live, or 0 if there is no session.
func (t Sessions) LongestAccessLife(ctx context.Context, userID int64) (time.Duration, error) {
	var micros int64
	err := t.h.scan(ctx, t.h.reader.NewSelect().Table("sessions").
		ColumnExpr("coalesce(max(access_expires_at - rotated_at), 0)").Where("user_id = ?", userID), &micros)
	return time.Duration(micros) * time.Microsecond, err
}

// Delete removes a session and returns it, or ErrNotFound if it has gone already.
func (t Sessions) Delete(ctx context.Context, id string) (*Session, error) {
	session := new(Session)
	if err := t.h.scan(ctx, t.h.writer.NewDelete().Model(session).Where("id = ?", id).Returning("*")); err != nil {
		return nil, err
	}
	return session, nil
}

// DeleteFree locks the sessions' users and removes the sessions. It returns those that it has
// removed, and passes over any of which someone else holds the row or the user.
func (t Sessions) DeleteFree(ctx context.Context, ids []string) ([]*Session, error) {
	if len(ids) == 0 {
		return nil, nil
	}
	return prepared(ctx, t.h, "delete free sessions", func(*Session) *bun.DeleteQuery {
		free := t.h.unlessLocked(t.h.writer.NewSelect().TableExpr("sessions AS held").Column("held.id").
			Join("JOIN users AS u ON u.id = held.user_id + 0"). // "+ 0" keeps planners on the primary keys
			Where(t.h.among("held.id", "$1")))
		return t.h.writer.NewDelete().Table("sessions").Where("id IN (?)", free).
			Returning("?", columnsOf[Session](t.h, "%"))
	}, listOf(t.h, ids))
}

// SessionMatch picks among one user's sessions. An empty field does not filter.
type SessionMatch struct {
	UserID       int64
	ID, ClientID string
	// PasskeyID also picks the sessions of schema 5, which do not say which passkey opened them.
	PasskeyID         string
	UpstreamSessionID string
	// Except is the id of a session to leave, and ExceptUpstreamID that of an upstream whose sessions are left.
	Except, ExceptUpstreamID string
}

// DeleteMatching removes sessions and returns them.
func (t Sessions) DeleteMatching(ctx context.Context, match SessionMatch) (sessions []*Session, err error) {
	err = t.h.scan(ctx, t.h.writer.NewDelete().Table("sessions").
		Where("user_id = ? AND id <> ?", match.UserID, match.Except).
		Where("? IN ('', id) AND ? IN ('', client_id)", match.ID, match.ClientID).
		Where("(? IN ('', passkey_id) OR passkey_id = '' AND methods LIKE 'hwk%')", match.PasskeyID).
		Where("? IN ('', upstream_session_id)", match.UpstreamSessionID).
		Where("(?0 = '' OR upstream_id <> ?0)", match.ExceptUpstreamID).
		Returning("*"), &sessions)
	return sessions, err
}

// sweep deletes expired sessions among those due, and sets a later date for
// the ones refreshed since. An index on the expiry itself would have to be
// rewritten by every refresh.
func (t Sessions) sweep(ctx context.Context, now Instant, limit int) (int64, error) {
	var due []string
	err := t.h.scan(ctx, t.h.unlessLocked(t.h.writer.NewSelect().Table("sessions").Column("id").
		Where("sweep_at <= ?", now).Limit(int64(limit))), &due)
	if err != nil || len(due) == 0 {
		return 0, err
	}
	const expiry = "CASE WHEN access_expires_at > refresh_expires_at THEN access_expires_at ELSE refresh_expires_at END"
	if err := t.h.exec(ctx, t.h.writer.NewDelete().Table("sessions").
		Where("id IN (?)", bun.List(due)).Where("(ends_at <= ?0 OR "+expiry+" <= ?0)", now)); err != nil {
		return 0, err
	}
	return int64(len(due)), t.h.exec(ctx, t.h.writer.NewUpdate().Table("sessions").
		Set("sweep_at = CASE WHEN ends_at < "+expiry+" THEN ends_at ELSE "+expiry+" END").
		Where("id IN (?)", bun.List(due)))
}

// CountUpTo counts the live sessions, and stops at the limit.
func (t Sessions) CountUpTo(ctx context.Context, limit int) (int64, error) {
	return t.h.countUpTo(ctx, t.h.reader.NewSelect().Table("sessions").
		Where("ends_at > ?0 AND (access_expires_at > ?0 OR refresh_expires_at > ?0)", Now()), limit)
}
