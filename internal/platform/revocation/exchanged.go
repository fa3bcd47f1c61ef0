package revocation

import (
	"context"
	"slices"

	"github.com/latchkey/latchkey/storage"
)

// Call ExchangedFromToken and ExchangedFromClient only after the original revocation has committed. A token exchange
// checks its subject token again after its own commit, so in a race one side always sees the other.

// ExchangedFromToken revokes every token obtained from the given tokens through one or more token exchanges.
func ExchangedFromToken(ctx context.Context, db *storage.DB, ids ...string) error {
	exchanges, err := db.Exchanges().OfTokens(ctx, ids...)
	if err != nil {
		return err
	}
	return revokeExchanges(ctx, db, exchanges)
}

// ExchangedFromClient does the same for all tokens of a client. Call it only after the client has been deleted or
// blocked, and that change has reached every replica.
func ExchangedFromClient(ctx context.Context, db *storage.DB, id string) error {
	exchanges, err := db.Exchanges().OfClient(ctx, id)
	if err != nil {
		return err
	}
	return revokeExchanges(ctx, db, exchanges)
}

func revokeExchanges(ctx context.Context, db *storage.DB, exchanges []storage.Exchange) error {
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
		if err := ExchangedFromToken(ctx, db, ids...); err != nil {
			return err
		}
	}
	return nil
}
