package storage

import (
	"encoding/json"

	"github.com/uptrace/bun"

	"github.com/latchkey/latchkey/migrations"
)

type consumedProof struct {
	ID        string    `json:"id"`
	ExpiresAt Timestamp `json:"expires_at"`
}

// ConsumeDPoPProof records a DPoP proof until the given time, and reports whether this is its first use on any replica.
// Concurrent calls share one statement and one durable commit.
func (db *DB) ConsumeDPoPProof(id string, until Timestamp) (first bool, err error) {
	return db.batchers.proofs.Do(consumedProof{id, until})
}

func (db *DB) consumeProofs(requests []consumedProof) ([]bool, error) {
	encoded, err := json.Marshal(requests)
	if err != nil {
		return nil, err
	}
	inserted, err := prepared(batchContext, db.Handle, "consume proofs", func(*consumedProof) *bun.RawQuery {
		source := "SELECT id, expires_at FROM json_to_recordset($1::text::json) AS ask (id text, expires_at bigint)"
		if db.engine == migrations.SQLite {
			source = "SELECT value ->> 'id', value ->> 'expires_at' FROM json_each($1) WHERE true"
		}
		// The rows are inserted in sorted order, so that the batches of two replicas cannot deadlock.
		return db.writer.NewRaw("INSERT INTO spent_proofs (id, expires_at) " + source +
			" ORDER BY 1 ON CONFLICT DO NOTHING RETURNING id")
	}, string(encoded))
	unclaimed := byKey(inserted, func(proof *consumedProof) string { return proof.ID })
	return mapSlice(requests, func(request consumedProof) bool {
		defer delete(unclaimed, request.ID) // If a batch has a proof twice, only the first use counts.
		return unclaimed[request.ID] != nil
	}), err
}
