package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// Ticket is short-lived state, found by the hash of a secret.
type Ticket struct {
	bun.BaseModel `bun:"table:tickets"`

	Hash string `bun:",pk"`
	// Alias is the hash of a second secret, if there is one.
	Alias     string `bun:",nullzero"`
	ClientID  string
	UserID    int64 `bun:",nullzero"`
	Content   string
	ExpiresAt Timestamp
}

// Tickets is the table of tickets. Its reads leave out expired ones.
type Tickets struct{ secrets[Ticket] }

func (h Handle) Tickets() Tickets { return Tickets{secrets[Ticket]{h}} }

// DeleteExpired makes room for a ticket, if clean-up has not yet removed an earlier one of its hash.
func (t Tickets) DeleteExpired(ctx context.Context, hash string) error {
	return t.h.exec(ctx, t.h.writer.NewDelete().Table("tickets").Where("hash = ? AND expires_at <= ?", hash, Now()))
}

// ByAlias is ByHash for the second secret.
func (t Tickets) ByAlias(ctx context.Context, alias string) (*Ticket, error) {
	return t.by(ctx, "alias", alias)
}

// Update writes the whole row.
func (t Tickets) Update(ctx context.Context, ticket *Ticket) error {
	return t.h.execOrNotFound(ctx, t.h.writer.NewUpdate().Model(ticket).WherePK().Returning("NULL"))
}

// TicketSwap replaces a ticket's content, if that is still what was read.
type TicketSwap struct {
	TicketHash, Was, Becomes string
}

// Swap makes one or more swaps, each of another ticket, and returns the hashes of those that took place.
func (t Tickets) Swap(ctx context.Context, swaps []TicketSwap) (hashes []string, err error) {
	err = t.h.scan(ctx, t.h.writer.NewUpdate().With("swap", t.h.writer.NewValues(&swaps)).Table("tickets", "swap").
		Set("content = becomes").Where("hash = ticket_hash AND content = was AND expires_at + 0 > ?", Now()).
		Returning("hash"), &hashes)
	return hashes, err
}

// Delete removes a ticket, or returns ErrNotFound if it has gone already.
func (t Tickets) Delete(ctx context.Context, hash string) error {
	return t.h.execOrNotFound(ctx, t.h.writer.NewDelete().Table("tickets").Where("hash = ?", hash))
}

// HasOfGrant reports whether a user has a ticket for a client.
func (t Tickets) HasOfGrant(ctx context.Context, userID int64, clientID string) (has bool, err error) {
	err = t.h.scan(ctx, t.h.reader.NewRaw(
		"SELECT EXISTS (SELECT 1 FROM tickets WHERE user_id = ? AND client_id = ?)", userID, clientID), &has)
	return has, err
}

// DeleteOfGrant removes a user's tickets for one client.
func (t Tickets) DeleteOfGrant(ctx context.Context, userID int64, clientID string) error {
	return t.h.exec(ctx, t.h.writer.NewDelete().Table("tickets").
		Where("user_id = ? AND client_id = ?", userID, clientID))
}

// DeleteOfClient deletes a client's tickets, whoever their user is.
func (t Tickets) DeleteOfClient(ctx context.Context, clientID string) error {
	return t.h.exec(ctx, t.h.writer.NewDelete().Table("tickets").Where("client_id = ?", clientID))
}
