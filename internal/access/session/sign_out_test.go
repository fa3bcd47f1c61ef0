package session_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
	"github.com/latchkey/latchkey/internal/testkit/testdb/opened"
	"github.com/latchkey/latchkey/storage"
)

// insertBrowserSessions stores a browser session and three app sessions: one opened from it, one opened from an earlier
// session in that browser, and an offline one.
func (r *replica) insertBrowserSessions(userID int64, browserID string) session.BrowserSessionRef {
	r.t.Helper()
	id, later := fmt.Sprint(userID, "-", browserID), storage.Now().Add(time.Hour)
	sessions := []*storage.Session{
		{ID: id, ClientID: session.BrowserClientID, BrowserID: browserID},
		{ID: id + "-app", ClientID: "app", ParentID: id, BrowserID: browserID},
		{ID: id + "-earlier", ClientID: "app", ParentID: "expired", BrowserID: browserID},
		{ID: id + "-offline", ClientID: "app"},
	}
	for _, s := range sessions {
		s.UserID, s.EndsAt, s.AccessExpiresAt = userID, later, later
	}
	must.Succeed(r.t, r.DB.Sessions().Insert(r.t.Context(), sessions...))
	must.Succeed(r.t, r.DB.KnownBrowsers().Put(r.t.Context(),
		storage.KnownBrowser{BrowserID: browserID, UserID: userID, ExpiresAt: later}))
	return session.BrowserSessionRef{UserID: userID, SessionID: id, BrowserID: browserID}
}

// remainingSuffixes returns the ID suffixes of the sessions from insertBrowserSessions that still exist.
func (r *replica) remainingSuffixes(visit session.BrowserSessionRef) (endings []string) {
	r.t.Helper()
	for _, ending := range []string{"", "-app", "-earlier", "-offline"} {
		if _, err := r.DB.Sessions().ByID(r.t.Context(), visit.SessionID+ending); !errors.Is(err, storage.ErrNotFound) {
			must.Succeed(r.t, err)
			endings = append(endings, ending)
		}
	}
	return endings
}

// Every user is signed in to every browser, so a batch that mixed up its requests would end too many sessions.
func TestRacingSignOutsEachEndTheirOwnUserInTheirOwnBrowser(t *testing.T) {
	each(t, func(t *testing.T, r *replica) {
		const size = 8
		var leaving, staying []session.BrowserSessionRef
		for own := range size {
			userID := r.claims(r.logIn(r.register())).UserID()
			for browser := range size {
				if visit := r.insertBrowserSessions(userID, fmt.Sprint("b", browser)); browser == own {
					leaving = append(leaving, visit)
				} else {
					staying = append(staying, visit)
				}
			}
		}
		must.Succeed(t, errors.Join(opened.Race(2*size, func(n int) error { // Each sign-out is sent twice.
			own := leaving[n/2]
			ctx := caller.With(t.Context(), &caller.Caller{RequestID: own.SessionID, BrowserID: own.BrowserID})
			present, err := r.SessionsInBrowser(ctx, nil)
			if slices.ContainsFunc(present,
				func(o session.BrowserSessionRef) bool { return o.BrowserID != own.BrowserID }) ||
				len(present) < 2*(size-1) {
				t.Errorf("the browser %s has %v", own.BrowserID, present)
			}
			return errors.Join(err, r.SignOut(ctx, []session.BrowserSessionRef{own}))
		})...))

		feed, err := r.DB.Revocations().After(t.Context(), 0, storage.MaxPage)
		if must.Succeed(t, err); len(feed) != 2*size {
			t.Errorf("the feed has %d entries for %d apps' sessions", len(feed), 2*size)
		}
		for _, visit := range leaving {
			if left := r.remainingSuffixes(visit); !slices.Equal(left, []string{"-offline"}) {
				t.Errorf("%s has left %q", visit.SessionID, left)
			}
			events, _, err := r.DB.AuditEvents().List(t.Context(),
				storage.AuditFilter{Action: "session.ended", UserID: visit.UserID, Limit: storage.MaxPage})
			if must.Succeed(t, err); len(events) != 1 || events[0].RequestID != visit.SessionID {
				t.Errorf("%s has %d events, want one with its own request", visit.SessionID, len(events))
			}
		}
		for _, visit := range staying {
			if left := r.remainingSuffixes(visit); len(left) != 4 {
				t.Errorf("%s has only %q left", visit.SessionID, left)
			}
		}
	})
}

func TestALockedRowDelaysNobodyElsesSignOut(t *testing.T) {
	for row, lock := range map[string]func(context.Context, storage.Handle, session.BrowserSessionRef) error{
		"user": func(ctx context.Context, tx storage.Handle, o session.BrowserSessionRef) error {
			return tx.Users().LockRow(ctx, o.UserID)
		},
		"session": func(ctx context.Context, tx storage.Handle, o session.BrowserSessionRef) error {
			_, err := tx.Sessions().Lock(ctx, o.SessionID+"-app")
			return err
		},
	} {
		t.Run(row, func(t *testing.T) {
			t.Parallel()
			database := testdb.Postgres(t)
			r := newReplica(t, opened.Migrated(t, database))
			arrive := func() session.BrowserSessionRef {
				return r.insertBrowserSessions(r.claims(r.logIn(r.register())).UserID(), "shared")
			}
			waiting, other, ended := arrive(), arrive(), make(chan error, 1)
			must.Succeed(t, r.DB.InTx(t.Context(), func(ctx context.Context, tx storage.Handle) error {
				if err := lock(ctx, tx, waiting); err != nil {
					return err
				}
				go func() { ended <- r.SignOut(t.Context(), []session.BrowserSessionRef{waiting}) }()
				awaitBlocked(t, database, ended)
				err := r.SignOut(ctx, []session.BrowserSessionRef{other})
				if held, free := r.remainingSuffixes(waiting), r.remainingSuffixes(other); len(held) != 4 ||
					len(free) != 1 {
					t.Errorf("the one that waits has %q left, and the other %q", held, free)
				}
				return err
			}))
			if must.Succeed(t, <-ended); len(r.remainingSuffixes(waiting)) != 1 {
				t.Errorf("after the lock, it has %q left", r.remainingSuffixes(waiting))
			}
		})
	}
}
