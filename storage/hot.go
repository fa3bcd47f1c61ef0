package storage

import (
	"context"
	"database/sql"
	"sync"

	"github.com/jackc/pgx/v5"
	"github.com/uptrace/bun"

	"github.com/latchkey/latchkey/migrations"
)

// hot holds the few statements that carry most requests. bun writes them once,
// with placeholders, and they are prepared and batched.
type hot struct {
	tokenStates *batcher[tokenQuery, *TokenState]
	revoked     *batcher[string, bool]
	rotations   *batcher[rotationAsk, *Rotated]
	proofs      *batcher[spentProof, bool]
	signIns     *batcher[string, *SignIn]
	consents    *batcher[ConsentKey, *Consent]
	tickets     *batcher[string, *Ticket]
}

func (db *DB) prepareHot() {
	readLanes := 1 // the fewer, the larger the batches
	if db.engine == migrations.SQLite {
		readLanes = db.readers.Stats().MaxOpenConnections
	}
	db.hot.tokenStates = newBatcher(readLanes, db.tokenStateReader())
	db.hot.revoked = newBatcher(readLanes, db.revokedReader())
	db.hot.signIns = newBatcher(readLanes, db.readSignIns)
	db.hot.consents = newBatcher(readLanes, db.readConsents)
	db.hot.tickets = newBatcher(readLanes, db.readTickets)
	db.hot.rotations = newBatcher(1, db.rotator())
	db.hot.proofs = newBatcher(1, db.proofSpender())
}

// statement is SQL with placeholders.
type statement struct {
	db   *DB
	pool *bun.DB
	text string

	mu       sync.Mutex
	prepared *sql.Stmt
}

// scan runs the statement and reads its rows into a slice of models.
func (s *statement) scan(into any, args ...any) error {
	ctx, cancel := s.db.limit(context.Background())
	defer cancel()
	rows, err := s.query(ctx, args)
	if err != nil {
		return translate(err)
	}
	return scanAll(ctx, s.pool, rows, into)
}

func (s *statement) query(ctx context.Context, args []any) (*sql.Rows, error) {
	if s.db.engine == migrations.Postgres {
		return s.pool.DB.QueryContext(ctx, s.text, append([]any{pgx.QueryExecModeCacheStatement}, args...)...)
	}
	prepared, err := s.prepare(ctx)
	if err != nil {
		return nil, err
	}
	return prepared.QueryContext(ctx, args...)
}

// prepare waits for the first use, when the schema exists.
func (s *statement) prepare(ctx context.Context) (_ *sql.Stmt, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.prepared == nil {
		s.prepared, err = s.pool.DB.PrepareContext(ctx, s.text)
	}
	return s.prepared, err
}

// column returns one field of every ask, as an array argument.
func column[Ask, Value any](asks []Ask, field func(Ask) Value) []Value {
	values := make([]Value, len(asks))
	for i, ask := range asks {
		values[i] = field(ask)
	}
	return values
}
