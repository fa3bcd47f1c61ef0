package session

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/throttle"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/revocation"
	"github.com/latchkey/latchkey/storage"
)

// BrowserClientID holds the sign-ins on the hosted pages.
const BrowserClientID = revocation.BrowserClientID

// lastUseEvery is how stale a sign-in's last use may get before it is written again.
const lastUseEvery = 5 * time.Minute

// ErrSignedOut says that the sign-in behind a request has ended.
var ErrSignedOut = refusal.New(refusal.RefreshInvalid, "The sign-in behind this grant has ended")

// Browser is a sign-in on the hosted pages: a session like any other, whose
// cookie is a refresh token that no route will rotate.
type Browser struct {
	Subject
	Session *storage.Session
}

// SignedIn is the result of a sign-in.
type SignedIn struct {
	Cookie string
	// RecoveryCodes are set if the proof has set up an authenticator app.
	RecoveryCodes []string
}

// SignIn signs a browser in, with a second factor if stepUp is set. The sign-in that it
// had carries on under the new cookie if it was the same user's, so that their
// apps stay signed in. Whatever another user has left in the browser ends.
func (s *Service) SignIn(ctx context.Context, proof *account.Proof, previous *Browser, stepUp bool) (SignedIn, error) {
	grant, err := s.newSession(ctx, proof.User().ID, Policy{
		ClientID: BrowserClientID, RefreshTTL: s.BrowserLife, Request: Request{StepUp: stepUp},
	}, nil, nil)
	if err != nil {
		return SignedIn{}, err
	}
	grant.Session.BrowserID = caller.From(ctx).BrowserID
	sameUser := previous != nil && previous.User.ID == proof.User().ID
	_, err = s.logIn(ctx, proof, grant, func(ctx context.Context, tx storage.Handle) error {
		if sameUser {
			err := reauthenticate(ctx, tx, previous.Session.ID, grant.Session)
			if !errors.Is(err, storage.ErrNotFound) {
				return err
			}
		}
		if err := reuseSignInID(ctx, tx, grant.Session); err != nil {
			return err
		}
		return tx.Sessions().Insert(ctx, grant.Session)
	})
	if err == nil {
		err = s.signOutOthers(ctx, previous, proof.User().ID)
	}
	if err != nil {
		return SignedIn{}, err
	}
	cookie, err := grant.RefreshToken()
	return SignedIn{Cookie: cookie, RecoveryCodes: grant.RecoveryCodes}, err
}

// reauthenticate stores a fresh session in the place of an older one.
func reauthenticate(ctx context.Context, tx storage.Handle, id string, fresh *storage.Session) error {
	old, err := tx.Sessions().Lock(ctx, id)
	if err != nil {
		return err
	}
	if old.BrowserID != fresh.BrowserID {
		if err := tx.Sessions().MoveToBrowser(ctx, old, fresh.BrowserID); err != nil {
			return err
		}
	}
	fresh.ID, fresh.CreatedAt, fresh.SweepAt, fresh.Generation = old.ID, old.CreatedAt, old.SweepAt, old.Generation+1
	if fresh.UpstreamSessionID != "" {
		if err := tx.Sessions().FollowUpstream(ctx, fresh); err != nil {
			return err
		}
	}
	return tx.Sessions().Update(ctx, fresh)
}

// reuseSignInID gives a fresh sign-in the id of an expired one whose apps live on in
// its browser, so that their ID tokens lead to it.
func reuseSignInID(ctx context.Context, tx storage.Handle, fresh *storage.Session) error {
	sessions, err := tx.Sessions().InBrowsers(ctx, fresh.BrowserID)
	if err != nil {
		return err
	}
	for _, app := range sessions {
		isParent := func(other *storage.Session) bool { return other.ID == app.ParentID }
		if app.UserID != fresh.UserID || app.ParentID == "" || slices.ContainsFunc(sessions, isParent) {
			continue
		}
		// The old generation may have been swept, so this is one that no earlier cookie has.
		fresh.ID, fresh.Generation = app.ParentID, fresh.CreatedAt.Unix()
		if _, err := tx.Sessions().Delete(ctx, fresh.ID); !errors.Is(err, storage.ErrNotFound) {
			return err
		}
		return nil
	}
	return nil
}

// Adopt ties a sign-in of schema 5, which knows no browser, and its apps to the caller's.
func (s *Service) Adopt(ctx context.Context, browser *Browser) error {
	id := caller.From(ctx).BrowserID
	err := s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		if err := tx.Users().Hold(ctx, browser.User.ID); err != nil {
			return err
		}
		if err := tx.Sessions().MoveToBrowser(ctx, browser.Session, id); err != nil {
			return err
		}
		return throttle.RememberBrowser(ctx, tx, browser.User.ID)
	})
	browser.Session.BrowserID = id
	return err
}

// Browser returns the sign-in that a cookie stands for, or nil if it is dead.
func (s *Service) Browser(ctx context.Context, cookie string) (*Browser, error) {
	claims, err := s.Tokens.ReadRefresh(ctx, cookie)
	if errors.Is(err, token.ErrInvalidRefresh) ||
		err == nil && (claims.ClientID != BrowserClientID || claims.Expired()) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	browser, err := s.readBrowser(ctx, claims)
	if errors.Is(err, storage.ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return browser, nil
}

func (s *Service) readBrowser(ctx context.Context, claims *token.Refresh) (*Browser, error) {
	signIn, err := s.DB.SignIn(claims.SessionID)
	if err != nil {
		return nil, err
	}
	row, user := &signIn.Session, &signIn.User
	if row.Generation != claims.Generation {
		return nil, storage.ErrNotFound
	}
	asked, err := s.recheckInUse(ctx, user, row.ID, row.AuthenticatedAt.Time())
	if asked && err == nil {
		user, err = s.DB.Users().ByID(ctx, row.UserID)
	}
	if err != nil {
		return nil, err
	}
	if now := storage.Now(); row.RotatedAt.Add(lastUseEvery) < now {
		row.RotatedAt = now
		if err := s.DB.Sessions().Update(ctx, row, "rotated_at"); err != nil {
			return nil, err
		}
	}
	subject, err := s.subject(ctx, s.DB.Handle, user)
	if err != nil {
		return nil, err
	}
	browser := &Browser{Subject: subject, Session: row}
	if err = s.CheckBrowser(ctx, browser, Request{}); refusal.From(err) != nil { // The sign-in page will say why.
		err = storage.ErrNotFound
	}
	return browser, err
}

// CheckBrowser is CheckPolicy for a browser's sign-in.
func (s *Service) CheckBrowser(ctx context.Context, browser *Browser, asked Request) error {
	return s.CheckPolicy(ctx, browser.Subject, SignInOf(browser.Session), asked)
}
