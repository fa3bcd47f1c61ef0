package revocation

import (
	"context"
	"slices"

	"github.com/latchkey/latchkey/storage"
)

// These two run after the revocation that they follow has committed. An exchange checks its
// subject token again after its own commit, so one of them always sees the other.

// ExchangedFromToken refuses the tokens that a revoked one was traded for, and so on.
func ExchangedFromToken(ctx context.Context, db *storage.DB, id string) error {
	exchanges, err := db.Exchanges().OfTokens(ctx, id)
	if err != nil {
		return err
	}
	return exchanged(ctx, db, exchanges)
}

// ExchangedFromClient does the same for all tokens of a client that every replica refuses by now.
func ExchangedFromClient(ctx context.Context, db *storage.DB, id string) error {
	exchanges, err := db.Exchanges().OfClient(ctx, id)
	if err != nil {
		return err
	}
	return exchanged(ctx, db, exchanges)
}

func exchanged(ctx context.Context, db *storage.DB, exchanges []storage.Exchange) error {
	const batchSize = 500
	for batch := range slices.Chunk(exchanges, batchSize) {
		ids := make([]string, len(batch))
		err := db.InTx(ctx, func(_ context.Context, tx storage.Handle) error {
			for i, exchange := range batch {
				ids[i] = exchange.ID
				add(tx, storage.RevokedToken, exchange.ID, 0, exchange.ExpiresAt)
			}
			return nil
		})
		if err != nil {
			return err
		}
		next, err := db.Exchanges().OfTokens(ctx, ids...)
		if err == nil {
			err = exchanged(ctx, db, next)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
