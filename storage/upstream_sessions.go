package storage

import (
	"context"
	"errors"

	"github.com/uptrace/bun"
)

// UpstreamSession is a sign-in at an upstream. The sessions that came from it last only while it does.
type UpstreamSession struct {
	bun.BaseModel `bun:"table:upstream_sessions,alias:us"`

	ID                string `bun:",pk"`
	Provider, Subject string
	UserID            int64
	UpstreamID        string
	// SID is the upstream's own name for it, if it gave one.
	SID string `bun:"sid"`
	// Sealed is the token with which the upstream can be asked again, if it gave one.
	Sealed    []byte `bun:",nullzero"`
	CheckedAt Instant
	// LeasedUntil keeps other replicas from using a token that rotates.
	LeasedUntil          Instant
	CreatedAt, ExpiresAt Instant
}

// Identity is whose session it is.
func (s *UpstreamSession) Identity() Identity { return Identity{s.Provider, s.Subject} }

// UpstreamSessions is the table of upstream sessions. Its reads leave out expired ones.
type UpstreamSessions struct{ h Handle }

// UpstreamSessions returns the table.
func (h Handle) UpstreamSessions() UpstreamSessions { return UpstreamSessions{h} }

// Put stores a session, or renews the one with its id.
func (t UpstreamSessions) Put(ctx context.Context, session *UpstreamSession) error {
	return t.h.exec(ctx, t.h.writer.NewInsert().Model(session).On("CONFLICT (id) DO UPDATE").
		Set("checked_at = EXCLUDED.checked_at, expires_at = EXCLUDED.expires_at").Returning("NULL"))
}

func (t UpstreamSessions) live(model any) *bun.SelectQuery {
	return t.h.reader.NewSelect().Model(model).Where("expires_at > ?", Now())
}

// ByID finds a session.
func (t UpstreamSessions) ByID(ctx context.Context, id string) (*UpstreamSession, error) {
	session := new(UpstreamSession)
	return session, t.h.scan(ctx, t.live(session).Where("id = ?", id))
}

// OfIdentity returns an identity's sessions, the newest first.
func (t UpstreamSessions) OfIdentity(ctx context.Context, of Identity) (sessions []*UpstreamSession, err error) {
	err = t.h.scan(ctx, t.live(&sessions).Where("provider = ? AND subject = ?", of.Provider, of.Subject).
		Order("created_at DESC"))
	return sessions, err
}

// BySID returns the sessions that an upstream knows by one name.
func (t UpstreamSessions) BySID(ctx context.Context, upstreamID, sid string) (sessions []*UpstreamSession, err error) {
	err = t.h.scan(ctx, t.live(&sessions).Where("sid = ? AND upstream_id = ?", sid, upstreamID))
	return sessions, err
}

// Lease takes a session until the given time and returns it. It returns nil if
// someone else has it, or if it has been checked since it was read.
func (t UpstreamSessions) Lease(ctx context.Context, read *UpstreamSession, until Instant) (*UpstreamSession, error) {
	leased := new(UpstreamSession)
	err := t.h.scan(ctx, t.h.writer.NewUpdate().Model(leased).Set("leased_until = ?", until).
		Where("id = ? AND checked_at = ? AND leased_until <= ?", read.ID, read.CheckedAt, Now()).Returning("*"))
	if errors.Is(err, ErrNotFound) {
		return nil, nil
	}
	return leased, err
}

// Update writes the named columns.
func (t UpstreamSessions) Update(ctx context.Context, session *UpstreamSession, columns ...string) error {
	return t.h.exec(ctx, t.h.writer.NewUpdate().Model(session).Column(columns...).WherePK().Returning("NULL"))
}

// Delete removes a session.
func (t UpstreamSessions) Delete(ctx context.Context, id string) error {
	return t.h.exec(ctx, t.h.writer.NewDelete().Table("upstream_sessions").Where("id = ?", id))
}

// DeleteUnused removes an identity's sessions from before a time, unless a session came from them.
func (t UpstreamSessions) DeleteUnused(ctx context.Context, of *LinkedIdentity, before Instant) error {
	return t.h.exec(ctx, t.h.writer.NewDelete().Table("upstream_sessions").
		Where("provider = ? AND subject = ? AND created_at < ?", of.Provider, of.Subject, before).
		Where("id NOT IN (SELECT upstream_session_id FROM sessions WHERE user_id = ?)", of.UserID))
}
