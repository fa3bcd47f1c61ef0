package storage

import (
	"context"
	"encoding/json"

	"github.com/uptrace/bun"

	"github.com/latchkey/latchkey/migrations"
)

// ConsumedID records the use of something that works only once and has no row of its own: a DPoP proof or a sealed
// authorization code. A row can also stand for all the codes that a user has cancelled by withdrawing a consent.
type ConsumedID struct {
	bun.BaseModel `bun:"table:spent_proofs" json:"-"`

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

// Put records an ID, or replaces its expiry.
func (t ConsumedIDs) Put(ctx context.Context, row ConsumedID) error {
	return t.h.exec(ctx, t.h.writer.NewInsert().Model(&row).
		On("CONFLICT (id) DO UPDATE").Set("expires_at = EXCLUDED.expires_at"))
}

// ByIDs returns the rows that exist for the IDs, even expired ones.
func (t ConsumedIDs) ByIDs(ctx context.Context, ids []string) (map[string]*ConsumedID, error) {
	rows, err := prepared(ctx, t.h, "consumed IDs", func(row *ConsumedID) *bun.SelectQuery {
		return t.h.reader.NewSelect().Model(row).Where(t.h.inList("id", "$1"))
	}, listArg(t.h, ids))
	return byKey(rows, func(row *ConsumedID) string { return row.ID }), err
}

// ConsumeDPoPProof records a DPoP proof until the given time, and reports whether this is its first use on any replica.
// Concurrent calls share one statement and one durable commit.
func (db *DB) ConsumeDPoPProof(id string, until Timestamp) (first bool, err error) {
	return db.batchers.proofs.Do(ConsumedID{ID: id, ExpiresAt: until})
}

func (db *DB) consumeProofs(proofs []ConsumedID) ([]bool, error) {
	return db.ConsumedIDs().Add(batchContext, proofs)
}
