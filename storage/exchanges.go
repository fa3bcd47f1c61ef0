package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// Exchange is an access token that was traded for another, its parent. The ids are their jti.
type Exchange struct {
	bun.BaseModel `bun:"table:exchanges"`

	ID             string `bun:",pk"`
	ParentID       string
	ParentClientID string
	ExpiresAt      Instant
}

// Exchanges is the table of those that have not expired.
type Exchanges struct{ h Handle }

// Exchanges returns the table.
func (h Handle) Exchanges() Exchanges { return Exchanges{h} }

// Insert stores an exchange.
func (t Exchanges) Insert(ctx context.Context, exchange *Exchange) error {
	return t.h.exec(ctx, t.h.writer.NewInsert().Model(exchange))
}

// OfTokens returns what these tokens were traded for.
func (t Exchanges) OfTokens(ctx context.Context, ids ...string) ([]Exchange, error) {
	return t.where(ctx, "parent_id IN (?)", bun.List(ids))
}

// OfClient returns what a client's tokens were traded for.
func (t Exchanges) OfClient(ctx context.Context, id string) ([]Exchange, error) {
	return t.where(ctx, "parent_client_id = ?", id)
}

func (t Exchanges) where(ctx context.Context, condition string, value any) (found []Exchange, err error) {
	err = t.h.scan(ctx, t.h.reader.NewSelect().Model(&found).Where(condition, value))
	return found, err
}
