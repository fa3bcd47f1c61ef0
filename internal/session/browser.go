package session

import (
	"context"
	"errors"
	"time"

	"github.com/latchkey/latchkey/internal/account"
	"github.com/latchkey/latchkey/internal/audit"
	"github.com/latchkey/latchkey/internal/refusal"
	"github.com/latchkey/latchkey/internal/revocation"
	"github.com/latchkey/latchkey/internal/token"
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
	Holder
	Session *storage.Session
}

// SignIn signs a browser in, and returns its new cookie. The sign-in that it
// had, if any, ends; or if it was the same user's, it carries on under the new
// cookie, so that the apps which were signed in through it stay so.
func (s *Service) SignIn(ctx context.Context, proof *account.Proof, previous *Browser) (cookie string, err error) {
	grant, err := s.draft(ctx, proof.User().ID, Policy{ClientID: BrowserClientID, RefreshTTL: s.BrowserLife}, nil, nil)
	if err != nil {
		return "", err
	}
	sameUser := previous != nil && previous.User.ID == proof.User().ID
	_, err = s.logIn(ctx, proof, grant, func(ctx context.Context, tx storage.Handle) error {
		if sameUser {
			if err := carryOn(ctx, tx, previous.Session.ID, grant.Session); !errors.Is(err, storage.ErrNotFound) {
				return err
			}
		}
		return tx.Sessions().Insert(ctx, grant.Session)
	})
	if err == nil && previous != nil && !sameUser {
		err = s.End(ctx, previous.Session.ID, revocation.Logout)
	}
	if err != nil {
		return "", err
	}
	return grant.RefreshToken()
}

// carryOn stores a fresh session in the place of an older one.
func carryOn(ctx context.Context, tx storage.Handle, id string, fresh *storage.Session) error {
	old, err := tx.Sessions().Lock(ctx, id)
	if err != nil {
		return err
	}
	fresh.ID, fresh.CreatedAt, fresh.SweepAt, fresh.Generation = old.ID, old.CreatedAt, old.SweepAt, old.Generation+1
	return tx.Sessions().Update(ctx, fresh)
}

// Browser returns the sign-in that a cookie stands for, or nil if it is dead.
func (s *Service) Browser(ctx context.Context, cookie string) (*Browser, error) {
	claims, err := s.Tokens.ReadRefresh(ctx, cookie)
	if errors.Is(err, token.ErrInvalidRefresh) || err == nil && (claims.ClientID != BrowserClientID || claims.Expired()) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	browser, err := s.readBrowser(ctx, claims)
	if errors.Is(err, storage.ErrNotFound) {
		return nil, nil
	}
	return browser, err
}

func (s *Service) readBrowser(ctx context.Context, claims *token.Refresh) (*Browser, error) {
	row, err := s.DB.Sessions().ByID(ctx, claims.SessionID)
	if err != nil {
		return nil, err
	}
	user, err := s.DB.Users().ByID(ctx, row.UserID)
	if err != nil {
		return nil, err
	}
	if row.Generation != claims.Generation || user.Disabled {
		return nil, storage.ErrNotFound
	}
	if now := storage.Now(); row.RotatedAt.Add(lastUseEvery) < now {
		row.RotatedAt = now
		if err := s.DB.Sessions().Update(ctx, row, "rotated_at"); err != nil {
			return nil, err
		}
	}
	holder, err := s.holder(ctx, s.DB.Handle, user)
	if err != nil {
		return nil, err
	}
	return &Browser{Holder: holder, Session: row}, nil
}

// Derivation asks for a client's session on the strength of a browser's sign-in.
type Derivation struct {
	UserID          int64
	SignInID        string
	Policy          Policy
	Scope, Audience []string
	// Elsewhere says that the session is on another device, and outlives the sign-in.
	Elsewhere bool
	// Redeem spends what was presented, in the same transaction, after the user is locked.
	Redeem func(ctx context.Context, tx storage.Handle, sessionID string) error
}

// Derive starts a client's session, if the sign-in is still alive.
func (s *Service) Derive(ctx context.Context, d Derivation) (*Grant, error) {
	grant, err := s.draft(ctx, d.UserID, d.Policy, d.Scope, d.Audience)
	if err != nil {
		return nil, err
	}
	err = s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		user, err := tx.Users().Lock(ctx, d.UserID)
		if err != nil {
			return err
		}
		if err := d.Redeem(ctx, tx, grant.Session.ID); err != nil {
			return err
		}
		if err := s.bar(user); err != nil {
			return err
		}
		// Locked, so that a logout either comes first or finds the new session.
		parent, err := tx.Sessions().Lock(ctx, d.SignInID)
		if err != nil {
			return err
		}
		session := grant.Session
		session.AuthenticatedAt, session.Methods = parent.AuthenticatedAt, parent.Methods
		if !d.Elsewhere { // the caller may be the app's server
			session.ParentID, session.Address, session.UserAgent = parent.ID, parent.Address, parent.UserAgent
		}
		if grant.Holder, err = s.holder(ctx, tx, user); err != nil {
			return err
		}
		if err := tx.Sessions().Insert(ctx, session); err != nil {
			return err
		}
		return audit.Record(ctx, tx, audit.Event{Action: audit.SessionGranted, UserID: user.ID, ClientID: session.ClientID, Detail: session.Scope.String()})
	})
	if errors.Is(err, storage.ErrNotFound) {
		return nil, ErrSignedOut
	}
	return grant, err
}
