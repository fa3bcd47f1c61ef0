package storage

import (
	"context"
	"fmt"

	"github.com/uptrace/bun"

	"github.com/latchkey/latchkey/migrations"
)

// Origin is a user's sign-in in one browser. It may have expired while its apps went on.
type Origin struct {
	UserID    int64
	SignInID  string
	BrowserID string
}

func (s *Session) asOrigin() Origin { return Origin{s.UserID, s.ID, s.BrowserID} }

// Covers reports whether a session is one that DeleteOfOrigins removes.
func (o Origin) Covers(s *Session) bool {
	return s.UserID == o.UserID &&
		(s.ID == o.SignInID || s.ParentID == o.SignInID || s.BrowserID == o.BrowserID && o.BrowserID != "")
}

// DeleteOfOrigins removes the sign-ins, the sessions that came from them, and all else
// that their users have in those browsers. It returns what it has removed.
func (t Sessions) DeleteOfOrigins(ctx context.Context, origins []Origin) ([]*Session, error) {
	return t.deleteOf(ctx, origins, true)
}

// DeleteChildren removes the apps' sessions that came from the sign-ins, or from
// earlier ones of their users and browsers. It returns what it has removed.
func (t Sessions) DeleteChildren(ctx context.Context, signIns []*Session) ([]*Session, error) {
	return t.deleteOf(ctx, column(signIns, (*Session).asOrigin), false)
}

func (t Sessions) deleteOf(ctx context.Context, origins []Origin, signInsToo bool) ([]*Session, error) {
	if len(origins) == 0 {
		return nil, nil
	}
	return prepared(ctx, t.h, "delete of origins", func(*Session) *bun.DeleteQuery {
		return t.h.writer.NewDelete().Table("sessions").Where(t.ofOrigins()).
			Where("parent_id <> '' OR $4").Returning("?", columnsOf[Session](t.h, "%"))
	}, append(t.originLists(origins), signInsToo)...)
}

// HoldOfOrigins locks those of the origins' sessions that are free, and returns the ones that someone else holds.
func (t Sessions) HoldOfOrigins(ctx context.Context, origins []Origin) (busy []*Session, err error) {
	if len(origins) == 0 || t.h.engine == migrations.SQLite {
		return nil, nil
	}
	return prepared(ctx, t.h, "busy of origins", func(session *Session) *bun.SelectQuery {
		free := t.h.unlessLocked(t.h.writer.NewSelect().Table("sessions").Column("id").Where(t.ofOrigins()))
		return t.h.writer.NewSelect().Model(session).Where(t.ofOrigins()).Where("id NOT IN (?)", free)
	}, t.originLists(origins)...)
}

// ofOrigins is [Origin.Covers] in SQL, for the arguments from originLists.
func (t Sessions) ofOrigins() string {
	return t.h.among("user_id", "$1") + " AND (" + t.h.among("id", "$2") + " OR " + t.h.among("parent_id", "$2") +
		" OR browser_id <> '' AND " + t.h.among("user_id || ' ' || browser_id", "$3") + ")"
}

func (t Sessions) originLists(origins []Origin) []any {
	return []any{
		listOf(t.h, column(origins, func(o Origin) int64 { return o.UserID })),
		listOf(t.h, column(origins, func(o Origin) string { return o.SignInID })),
		listOf(t.h, column(origins, func(o Origin) string { return fmt.Sprintf("%d %s", o.UserID, o.BrowserID) })),
	}
}

// MoveToBrowser gives a sign-in, and the sessions that end with it, a browser's id.
func (t Sessions) MoveToBrowser(ctx context.Context, signIn *Session, browserID string) error {
	_, err := prepared(ctx, t.h, "move to browser", func(*Session) *bun.UpdateQuery {
		return t.h.writer.NewUpdate().Table("sessions").Set("browser_id = $4").Where(t.ofOrigins()).
			Where("parent_id <> '' OR id = $5").Returning("id")
	}, append(t.originLists([]Origin{signIn.asOrigin()}), browserID, signIn.ID)...)
	return err
}

// InBrowsers returns the live sessions that the browsers' sign-outs end, whoever's they are.
func (t Sessions) InBrowsers(ctx context.Context, browserIDs ...string) ([]*Session, error) {
	return prepared(ctx, t.h, "sessions in browsers", func(session *Session) *bun.SelectQuery {
		// Going by way of their users spares every login an index. "+ 0" keeps planners to that order.
		return t.h.reader.NewSelect().Model(session).
			Join("JOIN known_browsers AS known").
			JoinOn("known.user_id + 0 = s.user_id AND known.browser_id = s.browser_id || ''").
			Where(t.h.among("known.browser_id", "$1")).
			Where("ends_at > $2 AND (access_expires_at > $2 OR refresh_expires_at > $2)")
	}, listOf(t.h, browserIDs), int64(Now()))
}

// InBrowser is [Sessions.InBrowsers] for one, in a query that concurrent requests share.
func (db *DB) InBrowser(browserID string) ([]Session, error) {
	return db.batchers.browsers.Do(browserID)
}

func (db *DB) readBrowsers(ids []string) ([][]Session, error) {
	sessions, err := db.Sessions().InBrowsers(context.Background(), ids...)
	return column(ids, func(id string) (within []Session) {
		for _, session := range sessions {
			if session.BrowserID == id {
				within = append(within, *session)
			}
		}
		return within
	}), err
}

// SignIn is a session and its user.
type SignIn struct {
	User    `bun:",extend"`
	Session Session `bun:"embed:session_"`
}

// SignIn finds a session and its user.
func (db *DB) SignIn(sessionID string) (*SignIn, error) {
	return orNotFound(db.batchers.signIns.Do(sessionID))
}

func (db *DB) readSignIns(ids []string) ([]*SignIn, error) {
	found, err := prepared(context.Background(), db.Handle, "sign-ins", func(*SignIn) *bun.SelectQuery {
		return db.Users().query((*User)(nil)).ColumnExpr("?", columnsOf[Session](db.Handle, "s.% AS session_%")).
			Join("JOIN sessions AS s ON u.id = s.user_id + 0"). // "+ 0" keeps planners on the primary keys
			Where(db.among("s.id", "$1"))
	}, listOf(db.Handle, ids))
	byID := byKey(found, func(signIn *SignIn) string { return signIn.Session.ID })
	return column(ids, func(id string) *SignIn { return copyOf(byID[id]) }), err
}
