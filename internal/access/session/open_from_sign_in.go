package session

import (
	"cmp"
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
	// AllowedClaims are the custom claims that the user has consented to. It is nil where nobody is asked.
	AllowedClaims *storage.Lines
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
	grant, err := s.newSession(ctx, d.UserID, d.Policy, d.Scope, d.Audience)
	if err != nil {
		return nil, err
	}
	grant.Session.RequestedClaims, grant.Session.AllowedClaims = storage.Words(d.Requested), d.AllowedClaims
	if d.Sole {
		grant.Session.ID = token.FixedChildID(d.SignInID, d.Policy.ClientID)
	} else if !d.OnOtherDevice {
		grant.Session.ID = token.NewChildID(d.SignInID)
	}
	o, done := &opening{SignInGrant: d, grant: grant, by: caller.From(ctx)}, false
	if d.Swap != nil && !d.Sole {
		o.swap = new(storage.TicketSwap)
		if *o.swap, err = d.Swap(grant.Session.ID); err == nil {
			done, err = s.openings.Try(ctx, s.DB, o, s.openBatch)
		}
	}
	if err == nil && !done {
		err = s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error { return s.openSingle(ctx, tx, o) })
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
	by    caller.Caller
	// swap spends the code. It is nil if Redeem has done so.
	swap *storage.TicketSwap
	// replaced is the session whose place a Sole one takes, if there is one.
	replaced *storage.Session
	// refused says why the batch passed it over.
	refused error
}

func (o *opening) event() audit.Event {
	session := o.grant.Session
	return audit.Event{
		Action: audit.SessionGranted, UserID: o.UserID, ClientID: session.ClientID, Detail: session.Scope.String(),
		By: &o.by,
	}
}

// openSingle is for a request that cannot share a transaction, or that a batch has passed
// over. It waits for the locks that a batch would skip, and is then a batch of one.
func (s *Service) openSingle(ctx context.Context, tx storage.Handle, o *opening) error {
	if err := tx.Users().Hold(ctx, o.UserID); err != nil {
		return err
	}
	if err := o.Redeem(ctx, tx, o.grant.Session.ID); err != nil {
		return err
	}
	// Locked, so that a logout either comes first or finds the new session.
	_, err := tx.Sessions().Lock(ctx, o.SignInID)
	if err == nil && o.Sole {
		o.replaced, err = tx.Sessions().Delete(ctx, o.grant.Session.ID)
	}
	if err != nil && !errors.Is(err, storage.ErrNotFound) {
		return err
	}
	o.swap = nil
	_, err = s.openBatch(ctx, tx, []*opening{o})
	return cmp.Or(err, o.refused)
}

// openBatch opens the sessions that the policy admits and whose rows are not locked, and reports which those are.
func (s *Service) openBatch(ctx context.Context, tx storage.Handle, asks []*opening) ([]bool, error) {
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
	done := make([]bool, len(asks))
	for i, o := range asks {
		o.refused = s.derive(ctx, tx, o, users[o.UserID], parents[o.SignInID])
		if done[i] = o.refused == nil; !done[i] && refusal.From(o.refused) == nil {
			return nil, o.refused
		}
	}
	if err := spendCodes(ctx, tx, asks, done); err != nil {
		return nil, err
	}
	var sessions []*storage.Session
	var events []audit.Event
	for i, o := range asks {
		if done[i] {
			sessions, events = append(sessions, o.grant.Session), append(events, o.event())
		}
	}
	if len(sessions) == 0 {
		return done, nil
	}
	if err := tx.Sessions().Insert(ctx, sessions...); err != nil {
		return nil, err
	}
	return done, audit.Record(ctx, tx, events...)
}

// spendCodes spends the codes of the admitted requests. One whose code has been spent already is admitted no longer.
func spendCodes(ctx context.Context, tx storage.Handle, asks []*opening, admitted []bool) error {
	var swaps []storage.TicketSwap
	askOf := map[string]int{}
	for i, o := range asks {
		if !admitted[i] || o.swap == nil {
			continue
		}
		admitted[i] = false
		if _, twice := askOf[o.swap.TicketHash]; !twice {
			askOf[o.swap.TicketHash], swaps = i, append(swaps, *o.swap)
		}
	}
	if len(swaps) == 0 {
		return nil
	}
	spent, err := tx.Tickets().Swap(ctx, swaps)
	for _, hash := range spent {
		admitted[askOf[hash]] = true
	}
	return err
}

// derive completes a session from its locked user and sign-in, or says what bars it. Either may be nil.
func (s *Service) derive(
	ctx context.Context, tx storage.Handle, o *opening, user *storage.User, parent *storage.Session,
) (err error) {
	if user == nil || parent == nil || parent.ExpiresAt() <= storage.Now() {
		return ErrSignedOut
	}
	session := o.grant.Session
	session.AuthenticatedAt, session.Methods = parent.AuthenticatedAt, parent.Methods
	session.PasskeyID, session.UpstreamID = parent.PasskeyID, parent.UpstreamID
	if session.UpstreamSessionID = parent.UpstreamSessionID; parent.UpstreamSessionID != "" {
		session.EndsAt = min(session.EndsAt, parent.EndsAt)
	}
	if !o.OnOtherDevice { // the caller may be the app's server
		session.Address, session.UserAgent = parent.Address, parent.UserAgent
	}
	if !o.OnOtherDevice && !o.Offline {
		session.ParentID, session.BrowserID = parent.ID, parent.BrowserID
	}
	if o.adjust != nil {
		o.adjust(session, parent, o.replaced)
	}
	if o.grant.Subject, err = s.subject(ctx, tx, user); err != nil {
		return err
	}
	return o.grant.authorize()
}
