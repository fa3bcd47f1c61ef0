package storage

import (
	"context"
	"fmt"

	"github.com/uptrace/bun"

	"github.com/latchkey/latchkey/migrations"
)

// BrowserSessionRef identifies a user's browser session, which may have expired while its child sessions continue.
type BrowserSessionRef struct {
	UserID    int64
	SessionID string
	BrowserID string
}

func (s *Session) browserRef() BrowserSessionRef {
	return BrowserSessionRef{s.UserID, s.ID, s.BrowserID}
}

// Covers reports whether a session ends when the user signs out of this browser session.
func (r BrowserSessionRef) Covers(s *Session) bool {
	return s.UserID == r.UserID &&
		(s.ID == r.SessionID || s.ParentID == r.SessionID || s.BrowserID == r.BrowserID && r.BrowserID != "")
}

// DeleteOfBrowserSessions deletes the browser sessions, their child sessions, and all other sessions that the same
// users have in the same browsers. It returns the deleted sessions.
func (t Sessions) DeleteOfBrowserSessions(ctx context.Context, refs []BrowserSessionRef) ([]*Session, error) {
	return t.deleteOf(ctx, refs, true)
}

// DeleteChildren deletes and returns the child sessions of the browser sessions. This includes the children of earlier
// browser sessions of the same user in the same browser.
func (t Sessions) DeleteChildren(ctx context.Context, sessions []*Session) ([]*Session, error) {
	return t.deleteOf(ctx, mapSlice(sessions, (*Session).browserRef), false)
}

func (t Sessions) deleteOf(ctx context.Context, refs []BrowserSessionRef, withParents bool) ([]*Session, error) {
	if len(refs) == 0 {
		return nil, nil
	}
	return prepared(ctx, t.h, "delete of browser sessions", func(*Session) *bun.DeleteQuery {
		return t.h.writer.NewDelete().Table("sessions").Where(t.coveredByRefs()).
			Where("parent_id <> '' OR $4").Returning("?", columnsOf[Session](t.h, "%"))
	}, append(t.refArgs(refs), withParents)...)
}

// TryLockOfBrowserSessions locks the sessions that DeleteOfBrowserSessions would delete, without waiting. It returns
// the sessions that it could not lock because another transaction has locked them.
func (t Sessions) TryLockOfBrowserSessions(
	ctx context.Context, refs []BrowserSessionRef,
) (busy []*Session, err error) {
	if len(refs) == 0 || t.h.engine == migrations.SQLite {
		return nil, nil
	}
	return prepared(ctx, t.h, "try lock of browser sessions", func(session *Session) *bun.SelectQuery {
		unlocked := t.h.forUpdateSkipLocked(t.h.writer.NewSelect().Table("sessions").Column("id").
			Where(t.coveredByRefs()))
		return t.h.writer.NewSelect().Model(session).Where(t.coveredByRefs()).Where("id NOT IN (?)", unlocked)
	}, t.refArgs(refs)...)
}

// coveredByRefs is [BrowserSessionRef.Covers] in SQL. Its arguments come from refArgs.
func (t Sessions) coveredByRefs() string {
	return t.h.inList("user_id", "$1") + " AND (" + t.h.inList("id", "$2") + " OR " + t.h.inList("parent_id", "$2") +
		" OR browser_id <> '' AND " + t.h.inList("user_id || ' ' || browser_id", "$3") + ")"
}

func (t Sessions) refArgs(refs []BrowserSessionRef) []any {
	return []any{
		listArg(t.h, mapSlice(refs, func(r BrowserSessionRef) int64 { return r.UserID })),
		listArg(t.h, mapSlice(refs, func(r BrowserSessionRef) string { return r.SessionID })),
		listArg(t.h, mapSlice(refs, func(r BrowserSessionRef) string {
			return fmt.Sprintf("%d %s", r.UserID, r.BrowserID)
		})),
	}
}

// MoveToBrowser sets the browser ID of a browser session and of the child sessions that end with it.
func (t Sessions) MoveToBrowser(ctx context.Context, parent *Session, browserID string) error {
	_, err := prepared(ctx, t.h, "move to browser", func(*Session) *bun.UpdateQuery {
		return t.h.writer.NewUpdate().Table("sessions").Set("browser_id = $4").Where(t.coveredByRefs()).
			Where("parent_id <> '' OR id = $5").Returning("id")
	}, append(t.refArgs([]BrowserSessionRef{parent.browserRef()}), browserID, parent.ID)...)
	return err
}

// InBrowsers returns the unexpired sessions, of any user, that a sign-out in one of the browsers would end.
func (t Sessions) InBrowsers(ctx context.Context, browserIDs ...string) ([]*Session, error) {
	return prepared(ctx, t.h, "sessions in browsers", func(session *Session) *bun.SelectQuery {
		// Joining through known_browsers avoids an index on sessions.browser_id, which would slow down every login. The
		// "+ 0" forces the planner to join in that order.
		return t.h.reader.NewSelect().Model(session).
			Join("JOIN known_browsers AS known").
			JoinOn("known.user_id + 0 = s.user_id AND known.browser_id = s.browser_id || ''").
			Where(t.h.inList("known.browser_id", "$1")).
			Where("ends_at > $2 AND (access_expires_at > $2 OR refresh_expires_at > $2)")
	}, listArg(t.h, browserIDs), int64(Now()))
}

// SessionsInBrowser is the batched form of [Sessions.InBrowsers], for one browser.
func (db *DB) SessionsInBrowser(browserID string) ([]Session, error) {
	return db.batchers.browsers.Do(browserID)
}

func (db *DB) readBrowsers(ids []string) ([][]Session, error) {
	sessions, err := db.Sessions().InBrowsers(batchContext, ids...)
	return mapSlice(ids, func(id string) (within []Session) {
		for _, session := range sessions {
			if session.BrowserID == id {
				within = append(within, *session)
			}
		}
		return within
	}), err
}

type SessionWithUser struct {
	User    `bun:",extend"`
	Session Session `bun:"embed:session_"`
}

// SessionWithUser reads a session and its user. Concurrent calls are batched.
func (db *DB) SessionWithUser(sessionID string) (*SessionWithUser, error) {
	return orNotFound(db.batchers.sessions.Do(sessionID))
}

func (db *DB) readSessionsWithUsers(ids []string) ([]*SessionWithUser, error) {
	found, err := prepared(batchContext, db.Handle, "session+user", func(*SessionWithUser) *bun.SelectQuery {
		return db.Users().query((*User)(nil)).ColumnExpr("?", columnsOf[Session](db.Handle, "s.% AS session_%")).
			Join("JOIN sessions AS s ON u.id = s.user_id + 0"). // "+ 0" keeps the planner on the primary keys
			Where(db.inList("s.id", "$1"))
	}, listArg(db.Handle, ids))
	byID := byKey(found, func(row *SessionWithUser) string { return row.Session.ID })
	return mapSlice(ids, func(id string) *SessionWithUser { return copyOf(byID[id]) }), err
}
