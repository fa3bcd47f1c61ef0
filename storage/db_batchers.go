package storage

import (
	"context"

	"github.com/latchkey/latchkey/migrations"
	"github.com/latchkey/latchkey/storage/batch"
)

// batchers holds a batcher for each of the most frequent queries, so that concurrent requests share one statement.
type batchers struct {
	tokenStates     *batch.Batcher[tokenQuery, *TokenState]
	revoked         *batch.Batcher[string, bool]
	rotations       *batch.Batcher[rotationRequest, *Rotated]
	proofs          *batch.Batcher[ConsumedID, bool]
	sessions        *batch.Batcher[string, *SessionWithUser]
	browsers        *batch.Batcher[string, []Session]
	memberships     *batch.Batcher[membershipQuery, *Membership]
	orgRotations    *batch.Batcher[rotationRequest, *Rotated]
	consents        *batch.Batcher[ConsentKey, *Consent]
	apiKeys         *batch.Batcher[string, *APIKeyState]
	scimConnections *batch.Batcher[string, *SCIMConnection]
}

// batchContext is the context of every batch. Each batcher runs few batches at once, however many requests arrive.
var batchContext = Reserved(context.Background())

func (db *DB) initBatchers() {
	concurrentReads := 1 // Fewer concurrent batches make larger batches.
	if db.engine == migrations.SQLite {
		concurrentReads = db.readers.Stats().MaxOpenConnections
	}
	db.batchers.tokenStates = batch.New(concurrentReads, db.readTokenStates)
	db.batchers.revoked = batch.New(concurrentReads, db.readRevoked)
	db.batchers.sessions = batch.New(concurrentReads, db.readSessionsWithUsers)
	db.batchers.browsers = batch.New(concurrentReads, db.readBrowsers)
	db.batchers.consents = batch.New(concurrentReads, db.readConsents)
	db.batchers.rotations = batch.New(1, db.rotateAll)
	db.batchers.memberships = batch.New(concurrentReads, db.readMemberships)
	db.batchers.orgRotations = batch.New(1, db.rotateAll)
	db.batchers.scimConnections = batch.New(concurrentReads, func(hashes []string) ([]*SCIMConnection, error) {
		return db.SCIMConnections().byTokenHashes(batchContext, hashes)
	})
	db.batchers.apiKeys = batch.New(concurrentReads, db.readAPIKeys)
	db.batchers.proofs = batch.New(1, db.consumeProofs)
}

// mapSlice applies a function to each item. Most callers use it to build an array argument from one field of a batch.
func mapSlice[Item, Value any](items []Item, field func(Item) Value) []Value {
	values := make([]Value, len(items))
	for i, item := range items {
		values[i] = field(item)
	}
	return values
}

// copyOf gives each request in a batch its own copy of a row, which the caller may then modify.
func copyOf[Row any](row *Row) *Row {
	if row == nil {
		return nil
	}
	return new(*row)
}

func orNotFound[Row any](row *Row, err error) (*Row, error) {
	if err == nil && row == nil {
		return nil, ErrNotFound
	}
	return row, err
}
