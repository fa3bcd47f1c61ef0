package session

import (
	"context"
	"errors"

	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/refusal"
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
	// Swap, if set, is Redeem for the usual case, in which concurrent requests share a transaction.
	Swap Swap

	// adjust, if set, has the last word on the row. The session that it replaces may be nil.
	adjust func(session, signIn, replaced *storage.Session)
}

// Redeem spends what was presented for a session, in its transaction, after the user is locked.
type Redeem func(ctx context.Context, tx storage.Handle, sessionID string) error

// Swap returns the change to a ticket that spends it on a session.
type Swap func(sessionID string) (storage.TicketSwap, error)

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
	o, done := &opening{SignInGrant: d, grant: grant, by: caller.From(ctx)}, false
	if d.Swap != nil && !d.Sole {
		if o.swap, err = d.Swap(grant.Session.ID); err == nil {
			done, err = s.openings.Try(ctx, s.DB, o, s.openFree)
		}
	}
	if err == nil && !done {
		err = s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error { return s.openStepwise(ctx, tx, o) })
	}
	if errors.Is(err, storage.ErrNotFound) {
		return nil, ErrSignedOut
	}
	return grant, err
}

// opening is a SignInGrant under way.
type opening struct {
	SignInGrant
	grant *Grant
	swap  storage.TicketSwap
	by    caller.Caller
}

func (o *opening) event() audit.Event {
	session := o.grant.Session
	return audit.Event{
		Action: audit.SessionGranted, UserID: o.UserID, ClientID: session.ClientID, Detail: session.Scope.String(),
		By: &o.by,
	}
}

func (s *Service) openStepwise(ctx context.Context, tx storage.Handle, o *opening) error {
	session := o.grant.Session
	user, err := tx.Users().Lock(ctx, o.UserID)
	if err != nil {
		return err
	}
	if err := o.Redeem(ctx, tx, session.ID); err != nil {
		return err
	}
	// Locked, so that a logout either comes first or finds the new session.
	parent, err := tx.Sessions().Lock(ctx, o.SignInID)
	if err != nil && !errors.Is(err, storage.ErrNotFound) {
		return err
	}
	if err := s.derive(ctx, tx, o, user, parent); err != nil {
		return err
	}
	var replaced *storage.Session
	if o.Sole {
		if replaced, err = tx.Sessions().Delete(ctx, session.ID); err != nil && !errors.Is(err, storage.ErrNotFound) {
			return err
		}
	}
	if o.adjust != nil {
		o.adjust(session, parent, replaced)
	}
	if err := tx.Sessions().Insert(ctx, session); err != nil {
		return err
	}
	return audit.Record(ctx, tx, o.event())
}

// openFree opens those sessions that nothing bars and nobody holds up. A refusal is left to openStepwise.
func (s *Service) openFree(ctx context.Context, tx storage.Handle, asks []*opening) ([]bool, error) {
	userIDs, signInIDs := make([]int64, len(asks)), make([]string, len(asks))
	for i, o := range asks {
		userIDs[i], signInIDs[i] = o.UserID, o.SignInID
	}
	users, err := tx.Users().LockFree(ctx, userIDs)
	if err != nil {
		return nil, err
	}
	parents, err := tx.Sessions().LockFree(ctx, signInIDs)
	if err != nil {
		return nil, err
	}
	var swaps []storage.TicketSwap
	askOf, done := map[string]int{}, make([]bool, len(asks))
	for i, o := range asks {
		if _, twice := askOf[o.swap.TicketHash]; twice || users[o.UserID] == nil {
			continue
		}
		if err := s.derive(ctx, tx, o, users[o.UserID], parents[o.SignInID]); err == nil {
			askOf[o.swap.TicketHash], swaps = i, append(swaps, o.swap)
		} else if refusal.From(err) == nil {
			return nil, err
		}
	}
	if len(swaps) == 0 {
		return done, nil
	}
	spent, err := tx.Tickets().Swap(ctx, swaps)
	if err != nil || len(spent) == 0 {
		return done, err
	}
	sessions, events := make([]*storage.Session, len(spent)), make([]audit.Event, len(spent))
	for n, hash := range spent {
		o := asks[askOf[hash]]
		done[askOf[hash]], sessions[n], events[n] = true, o.grant.Session, o.event()
	}
	if err := tx.Sessions().Insert(ctx, sessions...); err != nil {
		return nil, err
	}
	return done, audit.Record(ctx, tx, events...)
}

// derive completes a session from its locked user and sign-in, or says what bars it. The sign-in may be nil.
func (s *Service) derive(
	ctx context.Context, tx storage.Handle, o *opening, user *storage.User, parent *storage.Session,
) (err error) {
	if err := s.checkAccount(user); err != nil {
		return err
	}
	if parent == nil || parent.ExpiresAt() <= storage.Now() {
		return ErrSignedOut
	}
	session := o.grant.Session
	session.AuthenticatedAt, session.Methods = parent.AuthenticatedAt, parent.Methods
	session.PasskeyID = parent.PasskeyID
	if session.UpstreamSessionID = parent.UpstreamSessionID; parent.UpstreamSessionID != "" {
		session.EndsAt = min(session.EndsAt, parent.EndsAt)
	}
	if !o.OnOtherDevice { // the caller may be the app's server
		session.Address, session.UserAgent = parent.Address, parent.UserAgent
	}
	if !o.OnOtherDevice && !o.Offline {
		session.ParentID, session.BrowserID = parent.ID, parent.BrowserID
	}
	if o.grant.Subject, err = s.subject(ctx, tx, user); err != nil {
		return err
	}
	return s.Admit(o.grant.Subject, session.Methods, o.Policy.Rule)
}
