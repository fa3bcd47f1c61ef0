package upstream

import (
	"cmp"
	"context"
	"errors"
	"net/url"
	"time"

	"golang.org/x/oauth2"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/upstream/connector"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/ticket"
	"github.com/latchkey/latchkey/storage"
)

const (
	// tripLife is how long a user may stay at the provider.
	tripLife = 30 * time.Minute
	// trips hold each one sealed. It is a row since providers limit the length of state, and a row works only once.
	trips ticket.Kind[storedTrip] = "trip to an upstream"
)

// Trip is a browser's way to a provider and back.
type Trip struct {
	UpstreamID string
	// BoundTo is a secret of the browser, without which the trip cannot be finished.
	BoundTo string
	// Next is the page to go on to, and Hint the address that the user is expected to have.
	Next, Hint string
	// Afresh asks that the user sign in there again.
	Afresh bool

	// Invitation is the token of one to accept.
	Invitation string
	// LinkTo is a confirmed user who wants to link the account, and not to sign in.
	LinkTo *account.Proof
}

type storedTrip struct {
	Sealed string `json:"sealed"`
	Spent  bool   `json:"spent"`
}

type trip struct {
	connector.Request
	Authority  string `json:"authority"`
	Next       string `json:"next,omitzero"`
	Invitation string `json:"invitation,omitzero"`
	// LinkSession is the session that asked for a link.
	LinkSession string `json:"link_session,omitzero"`
}

// The seal ties a trip to its browser, and to the callback of its own upstream (RFC 9700 §4.4.2).
func tripEnvelope(upstreamID, boundTo string) ticket.Envelope[trip] {
	return ticket.Envelope[trip]("trip to " + upstreamID + " of " + boundTo)
}

// Begin returns where to send the browser.
func (s *Service) Begin(ctx context.Context, t Trip) (string, error) {
	up, conn, err := connectorAs[connector.RedirectConnector](ctx, s, t.UpstreamID)
	if err != nil {
		return "", err
	}
	state, begun := ticket.NewSecret(), trip{
		Request: connector.Request{
			RedirectURI: RedirectURI(s.Issuer, up.ID), Nonce: ticket.NewSecret(), Verifier: oauth2.GenerateVerifier(),
			Afresh: t.Afresh, StartedAt: time.Now(),
		},
		Authority: up.Authority(), Next: t.Next, Invitation: t.Invitation,
	}
	if t.LinkTo != nil {
		begun.LinkSession = caller.From(ctx).SessionID
	}
	if account.EmailProblem(t.Hint) != "" {
		t.Hint = ""
	}
	location, err := conn.LoginURL(ctx, begun.Request, state, t.Hint)
	if err != nil {
		return "", s.explain(ctx, up, err)
	}
	sealed, err := tripEnvelope(up.ID, t.BoundTo).Seal(s.Vault, begun, tripLife)
	if err != nil {
		return "", err
	}
	return location, s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		if err := s.Accounts.Throttle.Tickets(ctx).Take(ctx, tx); err != nil {
			return err
		}
		return trips.New(state, "", tripLife, storedTrip{Sealed: sealed}).Insert(ctx, tx)
	})
}

// Return is what has come of a trip. As much of it as is known is set even beside an error.
type Return struct {
	Next, Invitation string
	// Linking says that the trip was for a link, and Spent that it had been finished before.
	Linking, Spent bool
	// Proof is set for a sign-in.
	Proof *account.Proof
	// Pending comes with a refusal. It is the secret of a link that signing in another way can finish.
	Pending string
}

var errStrangeTrip = refusal.New(refusal.Invalid,
	"This sign-in has expired, or was started in another browser; try again")

// Callback is a browser that has come back.
type Callback struct {
	UpstreamID, BoundTo string
	Parameters          url.Values
	// User is the one who is signed in, or nil.
	User *storage.User
	// OnJourney makes a new user's verification mail lead on to the trip's next page.
	OnJourney func(ctx context.Context, next string) context.Context
}

// Finish ends a trip.
func (s *Service) Finish(ctx context.Context, callback Callback) (back Return, err error) {
	up, conn, err := connectorAs[connector.RedirectConnector](ctx, s, callback.UpstreamID)
	if err != nil {
		return back, err
	}
	begun, spent, err := s.spend(ctx, tripEnvelope(up.ID, callback.BoundTo), conn.State(callback.Parameters))
	back = Return{Next: begun.Next, Invitation: begun.Invitation, Linking: begun.LinkSession != "", Spent: spent}
	switch {
	case err != nil:
		return back, err
	case spent, begun.Authority != up.Authority(), back.Linking && begun.LinkSession != caller.From(ctx).SessionID:
		return back, errStrangeTrip
	}
	// The code is spent even if the browser hangs up, and its second request waits for this answer.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(callback.OnJourney(ctx, begun.Next)), askTime)
	defer cancel()
	person, credential, err := conn.HandleCallback(ctx, begun.Request, callback.Parameters)
	if errors.Is(err, connector.ErrRefused) {
		return back, refusal.New(refusal.BadCredentials, up.Title()+" did not accept this sign-in; try again")
	} else if err != nil {
		return back, s.explain(ctx, up, err)
	}
	a, err := s.arrive(ctx, up, person, credential)
	if err != nil {
		return back, err
	}
	if back.Linking {
		return back, a.link(ctx, account.By(callback.User, account.Way{}, ""))
	}
	var invited *storage.Invitation
	if begun.Invitation != "" {
		if invited, err = s.Invitations.Find(ctx, begun.Invitation); err != nil {
			return back, err
		}
	}
	back.Proof, err = a.signIn(ctx, invited)
	if refused, ok := errors.AsType[unlinked](err); ok && invited == nil {
		back.Pending, err = a.suspend(ctx, callback.BoundTo, nil)
		return back, cmp.Or(err, error(refused))
	}
	return back, err
}

func (s *Service) spend(
	ctx context.Context, envelope ticket.Envelope[trip], state string,
) (begun trip, spent bool, err error) {
	err = s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		stored, err := trips.Find(ctx, tx, state)
		if err != nil {
			return err
		}
		var ours bool
		if begun, ours = envelope.Open(s.Vault, stored.State.Sealed); !ours {
			return errStrangeTrip
		}
		spent, stored.State.Spent = stored.State.Spent, true
		return stored.Save(ctx, tx)
	})
	if errors.Is(err, storage.ErrNotFound) {
		err = errStrangeTrip
	}
	return begun, spent, err
}
