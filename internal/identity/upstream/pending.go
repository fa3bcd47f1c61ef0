package upstream

import (
	"context"
	"errors"
	"time"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/upstream/connector"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/ticket"
	"github.com/latchkey/latchkey/storage"
)

const (
	// pendingLife leaves time for a password reset on the way.
	pendingLife = 30 * time.Minute

	pendingLinks ticket.Kind[string] = "pending link"
)

var errNoPending = refusal.New(refusal.Invalid, "That took too long; you can link the account on your account page")

// pending is a person who has signed in at a provider, and has yet to prove an account here.
type pending struct {
	UpstreamID string               `json:"upstream"`
	Authority  string               `json:"authority"`
	Person     connector.Person     `json:"person"`
	Roles      []string             `json:"roles"`
	Credential connector.Credential `json:"credential"`
	Since      storage.Instant      `json:"since"`
	// Takeover is set if they may take the account over instead.
	Takeover *TakeoverQuestion `json:"takeover,omitzero"`
}

func pendingEnvelope(boundTo string) ticket.Envelope[pending] {
	return ticket.Envelope[pending]("pending link of " + boundTo)
}

// TakeoverQuestion is what a person is asked before their sign-in takes an account over.
type TakeoverQuestion struct {
	Email   string   `json:"email"`
	Losses  []string `json:"losses"`
	Summary string   `json:"summary"`
	// Linked says that the account has their identity already.
	Linked bool `json:"linked"`
}

// TakeoverError says that a sign-in can go on only once the person has confirmed a takeover.
type TakeoverError struct {
	takeover *account.Takeover
	arrival  *arrival
}

func (e *TakeoverError) Error() string { return e.takeover.Error() }
func (e *TakeoverError) Unwrap() error { return e.takeover }

// Suspend keeps the sign-in for one browser, and returns the secret for Pending.
func (e *TakeoverError) Suspend(ctx context.Context, boundTo string) (string, error) {
	linked, err := e.arrival.known(ctx)
	if err != nil {
		return "", err
	}
	t := e.takeover
	return e.arrival.suspend(ctx, boundTo, &TakeoverQuestion{t.Email, t.Losses(), t.Summary(), linked != nil})
}

func (a *arrival) suspend(ctx context.Context, boundTo string, question *TakeoverQuestion) (string, error) {
	sealed, err := pendingEnvelope(boundTo).Seal(a.Vault,
		pending{a.up.ID, a.up.Authority(), a.person, a.roles, a.credential, storage.Now(), question}, pendingLife)
	if err != nil {
		return "", err
	}
	secret := ticket.NewSecret()
	return secret, pendingLinks.New(secret, "", pendingLife, sealed).Insert(ctx, a.DB.Handle)
}

// PendingLink is an account at a provider that waits to be linked.
type PendingLink struct {
	// Provider and Label name it.
	Provider, Label string
	// Takeover is nil unless they may take the account over.
	Takeover *TakeoverQuestion

	arrival *arrival
	since   storage.Instant
	hash    string
}

// Pending returns the link of a secret, in the browser that it began in.
func (s *Service) Pending(ctx context.Context, secret, boundTo string) (*PendingLink, error) {
	stored, err := pendingLinks.Find(ctx, s.DB.Handle, secret)
	if errors.Is(err, storage.ErrNotFound) {
		return nil, errNoPending
	} else if err != nil {
		return nil, err
	}
	all, err := s.All(ctx)
	if err != nil {
		return nil, err
	}
	p, _ := pendingEnvelope(boundTo).Open(s.Vault, stored.State) // another browser's names no upstream
	up := all.of(p.UpstreamID, storage.Identity{Provider: p.Authority})
	if up == nil {
		return nil, errNoPending
	}
	a := &arrival{Service: s, up: up, person: p.Person, roles: p.Roles, credential: p.Credential}
	return &PendingLink{up.Title(), a.linkTo(0, nil).Label, p.Takeover, a, p.Since, stored.Hash}, nil
}

// ProvenBy reports whether a sign-in here came after the one at the provider, and so is the same person's.
func (p *PendingLink) ProvenBy(signIn *storage.Session) bool {
	return signIn.AuthenticatedAt >= p.since
}

// Finish links the account to the user of such a sign-in.
func (p *PendingLink) Finish(ctx context.Context, user *storage.User, signIn *storage.Session) error {
	if !p.ProvenBy(signIn) {
		return errNoPending
	}
	if err := p.arrival.link(ctx, account.By(user, account.Way{}, "")); err != nil {
		return err
	}
	if err := p.arrival.DB.Tickets().Delete(ctx, p.hash); !errors.Is(err, storage.ErrNotFound) {
		return err
	}
	return nil
}

// TakeOver goes on with the sign-in, now that the person has confirmed the question. It works
// once. If the account has gained another way in since, it fails with a new *TakeoverError.
func (p *PendingLink) TakeOver(ctx context.Context) (*account.Proof, error) {
	if p.Takeover == nil {
		return nil, errNoPending
	}
	// In a transaction, so that a form which is sent twice waits for the first answer.
	spend := func(ctx context.Context, tx storage.Handle) error { return tx.Tickets().Delete(ctx, p.hash) }
	if err := p.arrival.DB.InTx(ctx, spend); errors.Is(err, storage.ErrNotFound) {
		return nil, errNoPending
	} else if err != nil {
		return nil, err
	}
	p.arrival.confirmed = account.ConfirmedOnPage(p.Takeover.Summary)
	return p.arrival.signIn(ctx, nil)
}
