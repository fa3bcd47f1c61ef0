package storage

import "github.com/latchkey/latchkey/migrations"

// hot holds the few statements that carry most requests, and that concurrent ones share.
type hot struct {
	tokenStates *batcher[tokenQuery, *TokenState]
	revoked     *batcher[string, bool]
	rotations   *batcher[rotationAsk, *Rotated]
	proofs      *batcher[spentProof, bool]
	signIns     *batcher[string, *SignIn]
	browsers    *batcher[string, []Session]
	consents    *batcher[ConsentKey, *Consent]
	tickets     *batcher[string, *Ticket]
}

func (db *DB) prepareHot() {
	readLanes := 1 // the fewer, the larger the batches
	if db.engine == migrations.SQLite {
		readLanes = db.readers.Stats().MaxOpenConnections
	}
	db.hot.tokenStates = newBatcher(readLanes, db.readTokenStates)
	db.hot.revoked = newBatcher(readLanes, db.readRevoked)
	db.hot.signIns = newBatcher(readLanes, db.readSignIns)
	db.hot.browsers = newBatcher(readLanes, db.readBrowsers)
	db.hot.consents = newBatcher(readLanes, db.readConsents)
	db.hot.tickets = newBatcher(readLanes, db.readTickets)
	db.hot.rotations = newBatcher(1, db.rotateAll)
	db.hot.proofs = newBatcher(1, db.spendProofs)
}

// column returns one field of every ask, as an array argument.
func column[Ask, Value any](asks []Ask, field func(Ask) Value) []Value {
	values := make([]Value, len(asks))
	for i, ask := range asks {
		values[i] = field(ask)
	}
	return values
}
