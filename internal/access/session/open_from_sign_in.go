package session

import (
	"context"
	"errors"

	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/storage"
)

// SignInGrant asks for a client's session on the strength of a browser's sign-in.
type SignInGrant struct {
	UserID          int64
	SignInID        string
	Policy          Policy
	Scope, Audience []string
	Requested       token.Requested
	// OnOtherDevice says that the session is on another device, and outlives the sign-in.
	OnOtherDevice bool
	// Offline says that it outlives the sign-in although it is in that browser.
	Offline bool
	// Sole says that it takes the place of the last such session of this client and sign-in. It is
	// for sessions without access tokens, of which a browser could otherwise open any number.
	Sole   bool
	Redeem Redeem

	// adjust, if set, has the last word on the row. The session that it replaces may be nil.
	adjust func(session, signIn, replaced *storage.Session)
}

// Redeem spends what was presented for a session, in its transaction, after the user is locked.
type Redeem func(ctx context.Context, tx storage.Handle, sessionID string) error

// OpenFromSignIn starts a client's session, if the sign-in is still alive.
func (s *Service) OpenFromSignIn(ctx context.Context, d SignInGrant) (*Grant, error) {
	grant, err := s.newGrant(ctx, d.UserID, d.Policy, d.Scope, d.Audience)
	if err != nil {
		return nil, err
	}
	grant.Session.RequestedClaims = storage.Words(d.Requested)
	if d.Sole {
		grant.Session.ID = token.FixedChildID(d.SignInID, d.Policy.ClientID)
	} else if !d.OnOtherDevice {
		grant.Session.ID = token.NewChildID(d.SignInID)
	}
	err = s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		user, err := tx.Users().Lock(ctx, d.UserID)
		if err != nil {
			return err
		}
		if err := d.Redeem(ctx, tx, grant.Session.ID); err != nil {
			return err
		}
		if err := s.checkAccount(user); err != nil {
			return err
		}
		// Locked, so that a logout either comes first or finds the new session.
		parent, err := tx.Sessions().Lock(ctx, d.SignInID)
		if err != nil {
			return err
		}
		if parent.ExpiresAt() <= storage.Now() {
			return ErrSignedOut
		}
		session := grant.Session
		session.AuthenticatedAt, session.Methods, session.PasskeyID = parent.AuthenticatedAt, parent.Methods,
			parent.PasskeyID
		if session.UpstreamSessionID = parent.UpstreamSessionID; parent.UpstreamSessionID != "" {
			session.EndsAt = min(session.EndsAt, parent.EndsAt)
		}
		if !d.OnOtherDevice { // the caller may be the app's server
			session.Address, session.UserAgent = parent.Address, parent.UserAgent
		}
		if !d.OnOtherDevice && !d.Offline {
			session.ParentID, session.BrowserID = parent.ID, parent.BrowserID
		}
		if grant.Subject, err = s.subject(ctx, tx, user); err != nil {
			return err
		}
		if err := s.Admit(grant.Subject, session.Methods, d.Policy.Rule); err != nil {
			return err
		}
		var replaced *storage.Session
		if d.Sole {
			replaced, err = tx.Sessions().Delete(ctx, session.ID)
			if err != nil && !errors.Is(err, storage.ErrNotFound) {
				return err
			}
		}
		if d.adjust != nil {
			d.adjust(session, parent, replaced)
		}
		if err := tx.Sessions().Insert(ctx, session); err != nil {
			return err
		}
		return audit.Record(ctx, tx, audit.Event{
			Action: audit.SessionGranted, UserID: user.ID, ClientID: session.ClientID, Detail: session.Scope.String(),
		})
	})
	if errors.Is(err, storage.ErrNotFound) {
		return nil, ErrSignedOut
	}
	return grant, err
}
