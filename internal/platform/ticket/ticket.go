// Package ticket keeps short-lived state that a secret leads to. A [Kind] is
// stored, under the secret's hash; an [Envelope] travels, sealed.
package ticket

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/latchkey/latchkey/storage"
)

// NewSecret returns 256 random bits as text.
func NewSecret() string { return rand.Text() + rand.Text() }

// Kind names a sort of ticket. One kind's secret finds no ticket of another.
type Kind[State any] string

// Ticket is a stored ticket and its state.
type Ticket[State any] struct {
	storage.Ticket
	State State
}

// Hash is what is stored of a secret.
func (k Kind[State]) Hash(secret string) string {
	sum := sha256.Sum256([]byte(string(k) + " " + secret))
	return base64.RawURLEncoding.EncodeToString(sum[:])
}

// New returns an unsaved ticket.
func (k Kind[State]) New(secret, clientID string, life time.Duration, state State) *Ticket[State] {
	return &Ticket[State]{
		Ticket: storage.Ticket{Hash: k.Hash(secret), ClientID: clientID, ExpiresAt: storage.Now().Add(life)},
		State:  state,
	}
}

// Find returns a secret's ticket, or storage.ErrNotFound. Within a transaction it locks it.
func (k Kind[State]) Find(ctx context.Context, h storage.Handle, secret string) (*Ticket[State], error) {
	return decode[State](h.Tickets().ByHash(ctx, k.Hash(secret)))
}

// Read is Find for a busy path outside any transaction.
func (k Kind[State]) Read(db *storage.DB, secret string) (*Ticket[State], error) {
	return decode[State](db.Ticket(k.Hash(secret)))
}

// FindAlias is Find for a ticket's alias.
func (k Kind[State]) FindAlias(ctx context.Context, h storage.Handle, alias string) (*Ticket[State], error) {
	return decode[State](h.Tickets().ByAlias(ctx, alias))
}

func decode[State any](row *storage.Ticket, err error) (*Ticket[State], error) {
	if err != nil {
		return nil, err
	}
	found := &Ticket[State]{Ticket: *row}
	return found, json.Unmarshal([]byte(row.Content), &found.State)
}

// Insert stores the ticket, or returns storage.ErrDuplicate.
func (t *Ticket[State]) Insert(ctx context.Context, h storage.Handle) error {
	if err := t.Encode(); err != nil {
		return err
	}
	return h.Tickets().Insert(ctx, &t.Ticket)
}

// Save stores the ticket's changed state.
func (t *Ticket[State]) Save(ctx context.Context, h storage.Handle) error {
	if err := t.Encode(); err != nil {
		return err
	}
	return h.Tickets().Update(ctx, &t.Ticket)
}

// Consume deletes the ticket. It returns storage.ErrNotFound if the ticket has expired or is already consumed.
func (t *Ticket[State]) Consume(ctx context.Context, h storage.Handle) error {
	return h.Tickets().Consume(ctx, t.Hash)
}

// Encode puts the state into the row.
func (t *Ticket[State]) Encode() error {
	content, err := json.Marshal(t.State)
	t.Content = string(content)
	return err
}
