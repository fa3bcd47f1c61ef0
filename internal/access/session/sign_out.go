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

// Origin is a user's sign-in in one browser. It may have expired while its apps went on.
type Origin = storage.Origin

func originOf(session *storage.Session) Origin {
	return Origin{UserID: session.UserID, SignInID: cmp.Or(session.ParentID, session.ID), BrowserID: session.BrowserID}
}

func isInBrowser(session *storage.Session) bool {
	return session.ParentID != "" || session.ClientID == BrowserClientID
}

// Origins returns the sign-ins of which something lives on in the caller's
// browser. The browser's present sign-in may be nil.
func (s *Service) Origins(ctx context.Context, browser *Browser) (origins []Origin, err error) {
	var sessions []storage.Session
	if id := caller.From(ctx).BrowserID; id != "" {
		if sessions, err = s.DB.InBrowser(id); err != nil {
			return nil, err
		}
	}
	if browser != nil {
		sessions = append(sessions, *browser.Session)
	}
	for _, session := range sessions {
		if origin := originOf(&session); !slices.Contains(origins, origin) {
			origins = append(origins, origin)
		}
	}
	return origins, nil
}

// Hinted is what an ID token leads to.
type Hinted struct {
	// Origin is the sign-in that its session came from, if anything of that lives on.
	Origin *Origin
	// SessionID is its own session, unless that has ended or was granted as offline.
	SessionID string

	// inBrowser says that its session ends with the Origin.
	inBrowser bool
}

// Outlives reports whether its session is left when the origins have signed out.
func (h Hinted) Outlives(origins []Origin) bool {
	return h.SessionID != "" && (!h.inBrowser || h.Origin == nil || !slices.Contains(origins, *h.Origin))
}

// Trace follows an ID token to its session and sign-in.
func (s *Service) Trace(ctx context.Context, hint *token.ID) (hinted Hinted, err error) {
	found, err := s.DB.SignIn(hint.SessionID)
	switch {
	case errors.Is(err, storage.ErrNotFound):
	case err != nil:
		return hinted, err
	case isInBrowser(&found.Session):
		return Hinted{Origin: new(originOf(&found.Session)), SessionID: found.Session.ID, inBrowser: true}, nil
	default:
		own := found.Session
		app, err := s.Clients.Get(ctx, own.ClientID)
		if err != nil && !refusal.Is(err, refusal.NotFound) {
			return hinted, err
		}
		if err != nil || !client.GoesOffline(app, own.Scope) {
			hinted.SessionID = own.ID
		}
	}
	userID, _ := strconv.ParseInt(hint.Subject, 10, 64)
	sessions, err := s.List(ctx, userID)
	for _, session := range sessions {
		if origin := originOf(session); isInBrowser(session) && token.IsChildID(hint.SessionID, origin.SignInID) {
			hinted.Origin = &origin
		}
	}
	return hinted, err
}

// SignOut ends all that came from the sign-ins' users in those browsers, except what was granted as offline.
func (s *Service) SignOut(ctx context.Context, origins []Origin) error {
	if len(origins) == 0 {
		return nil
	}
	by := new(caller.From(ctx))
	if len(origins) == 1 {
		if done, err := s.signOuts.Try(ctx, s.DB, leaving{origins[0], by}, s.signOutBatch); done || err != nil {
			return err
		}
	}
	// Users are locked in one order, so that two sign-outs cannot deadlock.
	origins = slices.SortedFunc(slices.Values(origins), func(a, b Origin) int {
		return cmp.Compare(a.UserID, b.UserID)
	})
	return s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		var asks []leaving
		for _, origin := range origins {
			if err := tx.Users().Hold(ctx, origin.UserID); err == nil {
				asks = append(asks, leaving{origin, by})
			} else if !errors.Is(err, storage.ErrNotFound) {
				return err
			}
		}
		return s.endOrigins(ctx, tx, asks)
	})
}

// leaving asks for the end of an origin.
type leaving struct {
	Origin
	by *caller.Caller
}

func originsOf(asks []leaving) []Origin {
	origins := make([]Origin, len(asks))
	for i, ask := range asks {
		origins[i] = ask.Origin
	}
	return origins
}

// signOutBatch signs out the requests whose rows are not locked, and reports which those are.
func (s *Service) signOutBatch(ctx context.Context, tx storage.Handle, asks []leaving) ([]bool, error) {
	userIDs, done := make([]int64, len(asks)), make([]bool, len(asks))
	for i, ask := range asks {
		userIDs[i] = ask.UserID
	}
	held, err := tx.Users().HoldFree(ctx, userIDs)
	if err != nil {
		return nil, err
	}
	free := slices.DeleteFunc(slices.Clone(asks), func(ask leaving) bool { return !slices.Contains(held, ask.UserID) })
	busy, err := tx.Sessions().HoldOfOrigins(ctx, originsOf(free))
	free = slices.DeleteFunc(free, func(ask leaving) bool { return slices.ContainsFunc(busy, ask.Covers) })
	if err != nil || len(free) == 0 {
		return done, err
	}
	for i, ask := range asks {
		done[i] = slices.Contains(free, ask)
	}
	return done, s.endOrigins(ctx, tx, free)
}

// endOrigins is for locked users. Each ask that ends something gets an event.
func (s *Service) endOrigins(ctx context.Context, tx storage.Handle, asks []leaving) error {
	ended, err := tx.Sessions().DeleteOfOrigins(ctx, originsOf(asks))
	if err == nil {
		err = s.revoker(tx, revocation.Logout).Announce(ctx, ended)
	}
	if err != nil {
		return err
	}
	var events []audit.Event
	for _, ask := range asks {
		before := len(ended)
		if ended = slices.DeleteFunc(ended, ask.Covers); len(ended) < before {
			events = append(events, audit.Event{
				Action: audit.SessionEnded, UserID: ask.UserID, ClientID: BrowserClientID,
				Detail: string(revocation.Logout), By: ask.by,
			})
		}
	}
	if len(events) == 0 {
		return tx.Revocations().Confirm(ctx)
	}
	return audit.Record(ctx, tx, events...)
}

// ConfirmEnded is for a sign-out that finds nothing left. It returns once earlier ones would outlast a failover.
func (s *Service) ConfirmEnded(ctx context.Context) error {
	return s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error { return tx.Revocations().Confirm(ctx) })
}

// signOutOthers ends what anyone but one user has in the caller's browser.
func (s *Service) signOutOthers(ctx context.Context, previous *Browser, userID int64) error {
	origins, err := s.Origins(ctx, previous)
	if err != nil {
		return err
	}
	return s.SignOut(ctx, slices.DeleteFunc(origins, func(origin Origin) bool { return origin.UserID == userID }))
}
