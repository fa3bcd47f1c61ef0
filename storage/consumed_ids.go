package storage

import (
	"context"
	"encoding/json"

	"github.com/uptrace/bun"

	"github.com/latchkey/latchkey/migrations"
)

// ConsumedID records the use of something that works only once and has no row of its own: a DPoP proof or a sealed
// authorization code.
type ConsumedID struct {
	ID        string    `json:"id"`
	ExpiresAt Timestamp `json:"expires_at"`
}

// ConsumedIDs is the table spent_proofs.
type ConsumedIDs struct{ h Handle }

func (h Handle) ConsumedIDs() ConsumedIDs { return ConsumedIDs{h} }

// Add records the IDs, and reports for each whether this is its first use on any replica.
func (t ConsumedIDs) Add(ctx context.Context, ids []ConsumedID) (first []bool, err error) {
	encoded, err := json.Marshal(ids)
	if err != nil || len(ids) == 0 {
		return nil, err
	}
	inserted, err := prepared(ctx, t.h, "consume IDs", func(*ConsumedID) *bun.RawQuery {
		source := "SELECT id, expires_at FROM json_to_recordset($1::text::json) AS ask (id text, expires_at bigint)"
		if t.h.engine == migrations.SQLite {
			source = "SELECT value ->> 'id', value ->> 'expires_at' FROM json_each($1) WHERE true"
		}
		// The rows are inserted in sorted order, so that the batches of two replicas cannot deadlock.
		return t.h.writer.NewRaw("INSERT INTO spent_proofs (id, expires_at) " + source +
			" ORDER BY 1 ON CONFLICT DO NOTHING RETURNING id")
	}, string(encoded))
	unclaimed := byKey(inserted, func(row *ConsumedID) string { return row.ID })
	return mapSlice(ids, func(used ConsumedID) bool {
		defer delete(unclaimed, used.ID) // If an ID is listed twice, only the first use counts.
		return unclaimed[used.ID] != nil
	}), err
}

// ConsumeDPoPProof records a DPoP proof until the given time, and reports whether this is its first use on any replica.
// Concurrent calls share one statement and one durable commit.
func (db *DB) ConsumeDPoPProof(id string, until Timestamp) (first bool, err error) {
	return db.batchers.proofs.Do(ConsumedID{id, until})
}

func (db *DB) consumeProofs(proofs []ConsumedID) ([]bool, error) {
	return db.ConsumedIDs().Add(batchContext, proofs)
}
