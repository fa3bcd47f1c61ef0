package storage

import (
	"context"
	"time"

	"github.com/uptrace/bun"
)

// Session is one login or OAuth grant. It stores no token, but holds enough to sign the current refresh token again.
type Session struct {
	bun.BaseModel `bun:"table:sessions,alias:s"`

	ID        string `bun:",pk"`
	UserID    int64
	ClientID  string
	Scope     WordList
	Audience  WordList
	Address   string
	UserAgent string
	CreatedAt Timestamp
	// AuthenticatedAt and Methods say when and how the user authenticated. Methods holds amr values (RFC 8176).
	AuthenticatedAt Timestamp
	Methods         WordList
	// ParentID is the browser session that this session came from and ends with, if any.
	ParentID string
	// BrowserID is the browser whose sign-out ends this session, even after the browser session has expired.
	BrowserID string
	// PasskeyID is the passkey that opened the session, or else the first passkey that was registered in it.
	PasskeyID string
	// UpstreamSessionID and UpstreamID are set if the user signed in through an upstream.
	UpstreamSessionID, UpstreamID string
	// UpstreamOrgID is set if that upstream belongs to an organisation.
	UpstreamOrgID string
	// Impersonator is the ID of the user or the client that has signed in as the user, or "".
	Impersonator string
	// OrgID is the organisation of the tokens whose request names none. It may be empty.
	OrgID string
	// TokenOrgIDs are the organisations for which the session has issued access tokens, or else manyOrgs.
	TokenOrgIDs WordList `bun:"token_org_ids"`
	// AllowedClaims are the custom claims that the user consented to. It is nil if no consent was needed.
	AllowedClaims *LineList
	// RequestedClaims are the claims that the client requested by name.
	RequestedClaims WordList
	// OpenID means that the session has ID tokens. Only replicas of schema 5 read it, to announce the session's end.
	OpenID bool `bun:"announced"`
	// EndsAt is the absolute end of the session, which no refresh extends. It caps the expiries in Rotation.
	EndsAt Timestamp
	// SweepAt is when the clean-up job next checks whether the session has expired.
	SweepAt Timestamp
	Rotation
}

// Rotation is the part of a session that a refresh replaces.
type Rotation struct {
	Generation int64
	// OldestGeneration, unless it is 0, invalidates the access tokens of earlier generations.
	OldestGeneration int64
	RefreshKeyID     string
	RotatedAt        Timestamp
	// AccessExpiresAt is the latest expiry of any access token of the session.
	AccessExpiresAt  Timestamp
	RefreshExpiresAt Timestamp
}

// ExpiresAt is when the session's last token expires, unless it is refreshed.
func (s *Session) ExpiresAt() Timestamp {
	return min(s.EndsAt, max(s.AccessExpiresAt, s.RefreshExpiresAt))
}

type Sessions struct{ h Handle }

func (h Handle) Sessions() Sessions { return Sessions{h} }

func (t Sessions) Insert(ctx context.Context, sessions ...*Session) error {
	for _, session := range sessions {
		session.SweepAt = session.ExpiresAt()
	}
	return insertRows(ctx, t.h, sessions)
}

func (t Sessions) ByID(ctx context.Context, id string) (*Session, error) {
	return preparedRow(ctx, t.h, "session", t.byID, id)
}

// Lock reads a session and locks its row.
func (t Sessions) Lock(ctx context.Context, id string) (*Session, error) {
	return preparedRow(ctx, t.h, "locked session", func(s *Session) *bun.SelectQuery {
		return t.h.forUpdate(t.byID(s))
	}, id)
}

func (t Sessions) byID(session *Session) *bun.SelectQuery {
	return t.h.reader.NewSelect().Model(session).Where("id = $1")
}

// LockSkipLocked reads and locks sessions. It skips those that another transaction has locked.
func (t Sessions) LockSkipLocked(ctx context.Context, ids []string) (map[string]*Session, error) {
	sessions, err := prepared(ctx, t.h, "sessions, skip locked", func(session *Session) *bun.SelectQuery {
		return t.h.forUpdateSkipLocked(t.h.reader.NewSelect().Model(session).Where(t.h.inList("id", "$1")))
	}, listArg(t.h, ids))
	return byKey(sessions, func(session *Session) string { return session.ID }), err
}

// Rotate is the compare-and-swap of a refresh. It stores next if the session is at the previous generation and has not
// ended. Otherwise it returns ErrNotFound.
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
	return t.h.execOrNotFound(ctx, t.h.writer.NewUpdate().Model(session).Column(columns...).WherePK())
}

// RecordUse sets RotatedAt to now if it is older than the interval, and skips a locked row. It is only for a session
// that is never refreshed, because a refresh token's claims and grace period depend on RotatedAt.
func (t Sessions) RecordUse(ctx context.Context, id string, interval time.Duration) error {
	due := t.h.forUpdateSkipLocked(t.h.writer.NewSelect().Table("sessions").Column("id").
		Where("id = ? AND rotated_at < ?", id, Now().Add(-interval)))
	return t.h.exec(ctx, t.h.writer.NewUpdate().Table("sessions").Set("rotated_at = ?", Now()).Where("id IN (?)", due))
}

// LowerToSingleFactor removes the second factor, and the remembered browser that stood in for it, from the Methods of
// all of a user's sessions.
func (t Sessions) LowerToSingleFactor(ctx context.Context, userID int64) error {
	return t.h.exec(ctx, t.h.writer.NewUpdate().Table("sessions").
		Set("methods = replace(replace(replace(methods, ' otp', ''), ' mfa', ''), ' remembered', '')").
		Where("user_id = ?", userID))
}

// MoveChildrenToUpstream moves a browser session's child sessions to its new upstream session. The upstream may end the
// old upstream session, which would end the child sessions too. A child keeps the single sign-on of its organisation.
func (t Sessions) MoveChildrenToUpstream(ctx context.Context, parent *Session) error {
	return t.h.exec(ctx, t.h.writer.NewUpdate().Table("sessions").
		Set("upstream_session_id = ?, upstream_id = ?", parent.UpstreamSessionID, parent.UpstreamID).
		Where("upstream_org_id = ?", parent.UpstreamOrgID).
		Where("user_id = ? AND parent_id = ? AND upstream_session_id <> ''", parent.UserID, parent.ID))
}

// ExtendChildren makes the child sessions of one type of client last as long as their browser session.
func (t Sessions) ExtendChildren(ctx context.Context, parent *Session, clientType string) error {
	return t.h.exec(ctx, t.h.writer.NewUpdate().Table("sessions").
		Set("ends_at = ?0, refresh_expires_at = ?0", parent.ExpiresAt()).
		Where("user_id = ? AND parent_id = ?", parent.UserID, parent.ID).
		Where("EXISTS (SELECT 1 FROM clients WHERE clients.id = sessions.client_id AND clients.type = ?)", clientType))
}

// DetachEndedUpstream detaches a session from its upstream session if that no longer exists, so the session continues.
func (t Sessions) DetachEndedUpstream(ctx context.Context, id string) error {
	return t.h.exec(ctx, t.h.writer.NewUpdate().Table("sessions").
		Set("upstream_session_id = '', upstream_id = '', upstream_org_id = ''").
		Where("id = ? AND NOT EXISTS (SELECT 1 FROM upstream_sessions AS us WHERE us.id = upstream_session_id)", id))
}

// OfUser returns a user's unexpired sessions, most recently used first.
func (t Sessions) OfUser(ctx context.Context, userID int64, limit int) (sessions []*Session, err error) {
	err = t.h.scan(ctx, t.h.reader.NewSelect().Model(&sessions).
		Where("user_id = ?0 AND ends_at > ?1 AND (access_expires_at > ?1 OR refresh_expires_at > ?1)", userID, Now()).
		Order("rotated_at DESC").Limit(int64(limit)))
	return sessions, err
}

// SiblingsOf returns the IDs of the sessions that have a live access token, and the same user, client and upstream
// session as the given one. The newest comes first.
func (t Sessions) SiblingsOf(ctx context.Context, of *Session) (ids []string, err error) {
	err = t.h.scan(ctx, t.h.reader.NewSelect().Table("sessions").Column("id").
		Where("user_id = ? AND client_id = ? AND upstream_session_id = ?", of.UserID, of.ClientID,
			of.UpstreamSessionID).
		Where("access_expires_at > ?", Now()).Order("created_at DESC"), &ids)
	return ids, err
}

// MaxAccessLifetime returns the longest lifetime of an access token among a user's sessions, or 0 if there are none.
func (t Sessions) MaxAccessLifetime(ctx context.Context, userID int64) (time.Duration, error) {
	var micros int64
	err := t.h.scan(ctx, t.h.reader.NewSelect().Table("sessions").
		ColumnExpr("coalesce(max(access_expires_at - rotated_at), 0)").Where("user_id = ?", userID), &micros)
	return time.Duration(micros) * time.Microsecond, err
}

// Delete deletes a session and returns it, or returns ErrNotFound.
func (t Sessions) Delete(ctx context.Context, id string) (*Session, error) {
	session := new(Session)
	if err := t.h.scan(ctx, t.h.writer.NewDelete().Model(session).Where("id = ?", id).Returning("*")); err != nil {
		return nil, err
	}
	return session, nil
}

// DeleteSkipLocked locks the sessions' users, deletes the sessions and returns them. It skips a session if another
// transaction has locked the session or its user.
func (t Sessions) DeleteSkipLocked(ctx context.Context, ids []string) ([]*Session, error) {
	if len(ids) == 0 {
		return nil, nil
	}
	return prepared(ctx, t.h, "delete sessions, skip locked", func(*Session) *bun.DeleteQuery {
		unlocked := t.h.forUpdateSkipLocked(t.h.writer.NewSelect().TableExpr("sessions AS held").Column("held.id").
			Join("JOIN users AS u ON u.id = held.user_id + 0"). // "+ 0" keeps the planner on the primary keys
			Where(t.h.inList("held.id", "$1")))
		return t.h.writer.NewDelete().Table("sessions").Where("id IN (?)", unlocked).
			Returning("?", columnsOf[Session](t.h, "%"))
	}, listArg(t.h, ids))
}

// SessionMatch selects some of one user's sessions. An empty field does not filter.
type SessionMatch struct {
	UserID       int64
	ID, ClientID string
	// PasskeyID also matches the passkey sessions of schema 5, which do not record their passkey.
	PasskeyID         string
	UpstreamSessionID string
	BrowserID         string
	// Except excludes the session with that ID. ExceptUpstreamID excludes the sessions of that upstream.
	Except, ExceptUpstreamID string
	// ExceptAppsInBrowser excludes the child sessions that have this browser ID.
	ExceptAppsInBrowser string
}

func (t Sessions) DeleteMatching(ctx context.Context, match SessionMatch) (sessions []*Session, err error) {
	err = t.h.scan(ctx, t.h.writer.NewDelete().Table("sessions").
		Where("user_id = ? AND id <> ?", match.UserID, match.Except).
		Where("? IN ('', id) AND ? IN ('', client_id)", match.ID, match.ClientID).
		Where("(? IN ('', passkey_id) OR passkey_id = '' AND methods LIKE 'hwk%')", match.PasskeyID).
		Where("? IN ('', upstream_session_id)", match.UpstreamSessionID).
		Where("? IN ('', browser_id)", match.BrowserID).
		Where("(?0 = '' OR upstream_id <> ?0)", match.ExceptUpstreamID).
		Where("(?0 = '' OR browser_id <> ?0 OR parent_id = '')", match.ExceptAppsInBrowser).
		Returning("*"), &sessions)
	return sessions, err
}

// sweep checks the sessions whose SweepAt has passed. It deletes the expired ones, and moves SweepAt for those that
// have been refreshed. SweepAt exists because every refresh would have to update an index on the expiry itself.
func (t Sessions) sweep(ctx context.Context, now Timestamp, limit int) (int64, error) {
	var due []string
	err := t.h.scan(ctx, t.h.forUpdateSkipLocked(t.h.writer.NewSelect().Table("sessions").Column("id").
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

// CountUpTo counts the unexpired sessions, and stops counting at the limit.
func (t Sessions) CountUpTo(ctx context.Context, limit int) (int64, error) {
	return t.h.countUpTo(ctx, t.h.reader.NewSelect().Table("sessions").
		Where("ends_at > ?0 AND (access_expires_at > ?0 OR refresh_expires_at > ?0)", Now()), limit)
}
