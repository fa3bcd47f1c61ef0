package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// Exchange records that an access token was issued by token exchange (RFC 8693). ID is the jti of the new token, and
// ParentID is the jti of the token that was exchanged for it.
type Exchange struct {
	bun.BaseModel `bun:"table:exchanges"`

	ID             string `bun:",pk"`
	ParentID       string
	ParentClientID string
	ExpiresAt      Timestamp
}

type Exchanges struct{ h Handle }

func (h Handle) Exchanges() Exchanges { return Exchanges{h} }

func (t Exchanges) Insert(ctx context.Context, exchange *Exchange) error {
	return t.h.exec(ctx, t.h.writer.NewInsert().Model(exchange))
}

// OfTokens returns the exchanges whose parent is one of the given tokens.
func (t Exchanges) OfTokens(ctx context.Context, ids ...string) ([]Exchange, error) {
	return t.where(ctx, "parent_id IN (?)", bun.List(ids))
}

// OfClient returns the exchanges whose parent token belongs to the client.
func (t Exchanges) OfClient(ctx context.Context, id string) ([]Exchange, error) {
	return t.where(ctx, "parent_client_id = ?", id)
}

func (t Exchanges) where(ctx context.Context, condition string, value any) (found []Exchange, err error) {
	err = t.h.scan(ctx, t.h.reader.NewSelect().Model(&found).Where(condition, value))
	return found, err
}
