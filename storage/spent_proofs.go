package storage

import (
	"encoding/json"

	"github.com/latchkey/latchkey/migrations"
)

type spentProof struct {
	ID        string  `json:"id"`
	ExpiresAt Instant `json:"expires_at"`
}

// SpendProof remembers a DPoP proof for a time, and reports whether no replica has before.
// Concurrent calls share one statement and one durable commit.
func (db *DB) SpendProof(id string, until Instant) (first bool, err error) {
	return db.hot.proofs.ask(spentProof{id, until})
}

func (db *DB) proofSpender() func([]spentProof) ([]bool, error) {
	asked := "SELECT id, expires_at FROM json_to_recordset($1::text::json) AS ask (id text, expires_at bigint)"
	if db.engine == migrations.SQLite {
		asked = "SELECT value ->> 'id', value ->> 'expires_at' FROM json_each($1) WHERE true"
	}
	// In order, so that two replicas' batches cannot wait for each other.
	insert := &statement{db: db, pool: db.writers, text: "INSERT INTO spent_proofs (id, expires_at) " + asked +
		" ORDER BY 1 ON CONFLICT DO NOTHING RETURNING id"}
	return func(asks []spentProof) ([]bool, error) {
		var inserted []string
		encoded, err := json.Marshal(asks)
		if err == nil {
			err = insert.scan(&inserted, string(encoded))
		}
		unclaimed := make(map[string]bool, len(inserted))
		for _, id := range inserted {
			unclaimed[id] = true
		}
		return column(asks, func(ask spentProof) bool {
			defer delete(unclaimed, ask.ID) // of two in one batch, only one is the first
			return unclaimed[ask.ID]
		}), err
	}
}
