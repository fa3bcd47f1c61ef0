package storage

import (
	"github.com/latchkey/latchkey/migrations"
	"github.com/latchkey/latchkey/storage/batch"
)

// hot holds the few statements that carry most requests, and that concurrent ones share.
type batchers struct {
	tokenStates *batch.Batcher[tokenQuery, *TokenState]
	revoked     *batch.Batcher[string, bool]
	rotations   *batch.Batcher[rotationAsk, *Rotated]
	proofs      *batch.Batcher[spentProof, bool]
	signIns     *batch.Batcher[string, *SignIn]
	browsers    *batch.Batcher[string, []Session]
	consents    *batch.Batcher[ConsentKey, *Consent]
	tickets     *batch.Batcher[string, *Ticket]
}

func (db *DB) initBatchers() {
	readLanes := 1 // the fewer, the larger the batches
	if db.engine == migrations.SQLite {
		readLanes = db.readers.Stats().MaxOpenConnections
	}
	db.batchers.tokenStates = batch.New(readLanes, db.readTokenStates)
	db.batchers.revoked = batch.New(readLanes, db.readRevoked)
	db.batchers.signIns = batch.New(readLanes, db.readSignIns)
	db.batchers.browsers = batch.New(readLanes, db.readBrowsers)
	db.batchers.consents = batch.New(readLanes, db.readConsents)
	db.batchers.tickets = batch.New(readLanes, db.readTickets)
	db.batchers.rotations = batch.New(1, db.rotateAll)
	db.batchers.proofs = batch.New(1, db.spendProofs)
}

// column returns one field of every ask, as an array argument.
func column[Ask, Value any](asks []Ask, field func(Ask) Value) []Value {
	values := make([]Value, len(asks))
	for i, ask := range asks {
		values[i] = field(ask)
	}
	return values
}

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
