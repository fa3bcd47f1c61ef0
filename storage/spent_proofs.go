package storage

import (
	"context"
	"encoding/json"

	"github.com/uptrace/bun"

	"github.com/latchkey/latchkey/migrations"
)

type spentProof struct {
	ID        string  `json:"id"`
	ExpiresAt Instant `json:"expires_at"`
}

// SpendProof remembers a DPoP proof for a time, and reports whether no replica has before.
// Concurrent calls share one statement and one durable commit.
func (db *DB) SpendProof(id string, until Instant) (first bool, err error) {
	return db.batchers.proofs.Do(spentProof{id, until})
}

func (db *DB) spendProofs(asks []spentProof) ([]bool, error) {
	encoded, err := json.Marshal(asks)
	if err != nil {
		return nil, err
	}
	inserted, err := prepared(context.Background(), db.Handle, "spend proofs", func(*spentProof) *bun.RawQuery {
		asked := "SELECT id, expires_at FROM json_to_recordset($1::text::json) AS ask (id text, expires_at bigint)"
		if db.engine == migrations.SQLite {
			asked = "SELECT value ->> 'id', value ->> 'expires_at' FROM json_each($1) WHERE true"
		}
		// In order, so that two replicas' batches cannot wait for each other.
		return db.writer.NewRaw("INSERT INTO spent_proofs (id, expires_at) " + asked +
			" ORDER BY 1 ON CONFLICT DO NOTHING RETURNING id")
	}, string(encoded))
	unclaimed := byKey(inserted, func(proof *spentProof) string { return proof.ID })
	return column(asks, func(ask spentProof) bool {
		defer delete(unclaimed, ask.ID) // of two in one batch, only one is the first
		return unclaimed[ask.ID] != nil
	}), err
}
