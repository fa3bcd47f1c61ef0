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
	ExpiresAt Instant
}

// Tickets is the table of tickets. Its reads leave out expired ones.
type Tickets struct{ h Handle }

// Tickets returns the table.
func (h Handle) Tickets() Tickets { return Tickets{h} }

// Insert stores a ticket, or returns ErrDuplicate without spoiling the transaction.
func (t Tickets) Insert(ctx context.Context, ticket *Ticket) error {
	added, err := t.h.count(ctx, t.h.writer.NewInsert().Model(ticket).On("CONFLICT DO NOTHING").Returning("NULL"))
	if err == nil && added == 0 {
		return ErrDuplicate
	}
	return err
}

// DeleteExpired makes room for a ticket, if clean-up has not yet removed an earlier one of its hash.
func (t Tickets) DeleteExpired(ctx context.Context, hash string) error {
	return t.h.exec(ctx, t.h.writer.NewDelete().Table("tickets").Where("hash = ? AND expires_at <= ?", hash, Now()))
}

// ByHash finds a ticket. Within a transaction it holds the row until the end.
func (t Tickets) ByHash(ctx context.Context, hash string) (*Ticket, error) {
	return t.one(ctx, "hash = ?", hash)
}

// ByAlias is ByHash for the second secret.
func (t Tickets) ByAlias(ctx context.Context, alias string) (*Ticket, error) {
	return t.one(ctx, "alias = ?", alias)
}

func (t Tickets) one(ctx context.Context, where, key string) (*Ticket, error) {
	ticket := new(Ticket)
	query := t.h.reader.NewSelect().Model(ticket).Where(where, key).Where("expires_at > ?", Now())
	if t.h.tx != nil {
		query = t.h.forUpdate(query)
	}
	return ticket, t.h.scan(ctx, query)
}

// Update writes the whole row.
func (t Tickets) Update(ctx context.Context, ticket *Ticket) error {
	return t.h.change(ctx, t.h.writer.NewUpdate().Model(ticket).WherePK().Returning("NULL"))
}

// Delete removes a ticket, or returns ErrNotFound if it has gone already.
func (t Tickets) Delete(ctx context.Context, hash string) error {
	return t.h.change(ctx, t.h.writer.NewDelete().Table("tickets").Where("hash = ?", hash))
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
