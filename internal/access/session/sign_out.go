package session

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strconv"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/revocation"
	"github.com/latchkey/latchkey/storage"
)

// BrowserSessionRef identifies a user's browser session, which may have expired while its app sessions are live.
type BrowserSessionRef = storage.BrowserSessionRef

func refOf(session *storage.Session) BrowserSessionRef {
	return BrowserSessionRef{
		UserID: session.UserID, SessionID: cmp.Or(session.ParentID, session.ID), BrowserID: session.BrowserID,
	}
}

func isInBrowser(session *storage.Session) bool {
	return session.ParentID != "" || session.ClientID == BrowserClientID
}

// SessionsInBrowser returns the browser sessions that are live, or have live app sessions, in the caller's browser.
// browser may be nil.
func (s *Service) SessionsInBrowser(
	ctx context.Context, browser *BrowserSession,
) (refs []BrowserSessionRef, err error) {
	var sessions []storage.Session
	if id := caller.From(ctx).BrowserID; id != "" {
		if sessions, err = s.DB.SessionsInBrowser(id); err != nil {
			return nil, err
		}
	}
	if browser != nil {
		sessions = append(sessions, *browser.Session)
	}
	for _, session := range sessions {
		if ref := refOf(&session); !slices.Contains(refs, ref) {
			refs = append(refs, ref)
		}
	}
	return refs, nil
}

// HintTarget holds the sessions that an id_token_hint leads to.
type HintTarget struct {
	// Browser is the browser session that the token came from. It is nil once that session and its app sessions end.
	Browser *BrowserSessionRef
	// SessionID is the token's own session. It is empty if that session has ended or has offline access.
	SessionID string

	// inBrowser is set if the token's session ends together with the browser session.
	inBrowser bool
}

// SurvivesSignOut reports whether the token's session is still live after the given browser sessions are signed out.
func (h HintTarget) SurvivesSignOut(refs []BrowserSessionRef) bool {
	return h.SessionID != "" && (!h.inBrowser || h.Browser == nil || !slices.Contains(refs, *h.Browser))
}

func (s *Service) ResolveHint(ctx context.Context, hint *token.ID) (target HintTarget, err error) {
	found, err := s.DB.SessionWithUser(hint.SessionID)
	switch {
	case errors.Is(err, storage.ErrNotFound):
	case err != nil:
		return target, err
	case isInBrowser(&found.Session):
		return HintTarget{Browser: new(refOf(&found.Session)), SessionID: found.Session.ID, inBrowser: true}, nil
	default:
		own := found.Session
		app, err := s.Clients.Get(ctx, own.ClientID)
		if err != nil && !refusal.Is(err, refusal.NotFound) {
			return target, err
		}
		if err != nil || !client.IsOfflineSession(app, own.Scope) {
			target.SessionID = own.ID
		}
	}
	userID, _ := strconv.ParseInt(hint.Subject, 10, 64)
	sessions, err := s.List(ctx, userID)
	for _, session := range sessions {
		if ref := refOf(session); isInBrowser(session) && token.IsChildID(hint.SessionID, ref.SessionID) {
			target.Browser = &ref
		}
	}
	return target, err
}

// SignOut ends the users' browser sessions and app sessions in those browsers, except sessions with offline access.
func (s *Service) SignOut(ctx context.Context, refs []BrowserSessionRef) error {
	if len(refs) == 0 {
		return nil
	}
	by := new(caller.From(ctx))
	if len(refs) == 1 {
		done, err := s.signOutBatches.Try(ctx, s.DB, signOutRequest{refs[0], by}, s.signOutBatch)
		if done || err != nil {
			return err
		}
	}
	// Users are locked in one order, so that two sign-outs cannot deadlock.
	refs = slices.SortedFunc(slices.Values(refs), func(a, b BrowserSessionRef) int {
		return cmp.Compare(a.UserID, b.UserID)
	})
	return s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		var requests []signOutRequest
		for _, ref := range refs {
			if err := tx.Users().LockRow(ctx, ref.UserID); err == nil {
				requests = append(requests, signOutRequest{ref, by})
			} else if !errors.Is(err, storage.ErrNotFound) {
				return err
			}
		}
		return s.endBrowserSessions(ctx, tx, requests)
	})
}

type signOutRequest struct {
	BrowserSessionRef
	by *caller.Caller
}

func refsOf(requests []signOutRequest) []BrowserSessionRef {
	refs := make([]BrowserSessionRef, len(requests))
	for i, request := range requests {
		refs[i] = request.BrowserSessionRef
	}
	return refs
}

// signOutBatch signs out the requests whose rows are not locked, and reports which it handled.
func (s *Service) signOutBatch(ctx context.Context, tx storage.Handle, requests []signOutRequest) ([]bool, error) {
	userIDs, done := make([]int64, len(requests)), make([]bool, len(requests))
	for i, request := range requests {
		userIDs[i] = request.UserID
	}
	lockedUsers, err := tx.Users().LockRowsSkipLocked(ctx, userIDs)
	if err != nil {
		return nil, err
	}
	unlocked := slices.DeleteFunc(slices.Clone(requests), func(r signOutRequest) bool {
		return !slices.Contains(lockedUsers, r.UserID)
	})
	busy, err := tx.Sessions().TryLockOfBrowserSessions(ctx, refsOf(unlocked))
	unlocked = slices.DeleteFunc(unlocked, func(r signOutRequest) bool { return slices.ContainsFunc(busy, r.Covers) })
	if err != nil || len(unlocked) == 0 {
		return done, err
	}
	for i, request := range requests {
		done[i] = slices.Contains(unlocked, request)
	}
	return done, s.endBrowserSessions(ctx, tx, unlocked)
}

// endBrowserSessions requires the users to be locked. It records an audit event for each request that ends a session.
func (s *Service) endBrowserSessions(ctx context.Context, tx storage.Handle, requests []signOutRequest) error {
	ended, err := tx.Sessions().DeleteOfBrowserSessions(ctx, refsOf(requests))
	if err == nil {
		err = s.revoker(tx, revocation.Logout).PublishDeleted(ctx, ended)
	}
	if err != nil {
		return err
	}
	var events []audit.Event
	for _, request := range requests {
		before := len(ended)
		if ended = slices.DeleteFunc(ended, request.Covers); len(ended) < before {
			events = append(events, audit.Event{
				Action: audit.SessionEnded, UserID: request.UserID, ClientID: BrowserClientID,
				Detail: string(revocation.Logout), By: request.by,
			})
		}
	}
	if len(events) == 0 {
		return tx.Revocations().WaitForStandbys(ctx)
	}
	return audit.Record(ctx, tx, events...)
}

// ConfirmRevocations waits until earlier revocations would survive a failover. A logout with nothing to end calls it.
func (s *Service) ConfirmRevocations(ctx context.Context) error {
	return s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		return tx.Revocations().WaitForStandbys(ctx)
	})
}

// signOutOthers ends the sessions of all other users in the caller's browser.
func (s *Service) signOutOthers(ctx context.Context, previous *BrowserSession, userID int64) error {
	refs, err := s.SessionsInBrowser(ctx, previous)
	if err != nil {
		return err
	}
	return s.SignOut(ctx, slices.DeleteFunc(refs, func(ref BrowserSessionRef) bool { return ref.UserID == userID }))
}
