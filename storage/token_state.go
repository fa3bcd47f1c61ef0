package storage

import (
	"slices"

	"github.com/latchkey/latchkey/migrations"
)

// TokenState is what decides whether a user's token still counts.
type TokenState struct {
	User `bun:",extend"`

	// The session's fields are zero when it has ended.
	SessionClientID         string  `bun:",scanonly"`
	SessionGeneration       int64   `bun:",scanonly"`
	SessionOldestGeneration int64   `bun:",scanonly"`
	SessionAccessExpiresAt  Instant `bun:",scanonly"`
	SessionCreatedAt        Instant `bun:",scanonly"`
	SessionMethods          Words   `bun:",scanonly"`
	SessionRequestedClaims  Words   `bun:",scanonly"`
	TokenRevoked            bool    `bun:",scanonly"`

	// Ordinal is the place, from 1, of the request within its batch.
	Ordinal int `bun:",scanonly"`
}

type tokenQuery struct {
	userID             int64
	sessionID, tokenID string
}

// TokenState reads a token's user, session and revocation from one snapshot. It
// returns ErrNotFound when the user is gone.
func (db *DB) TokenState(userID int64, sessionID, tokenID string) (*TokenState, error) {
	return orNotFound(db.hot.tokenStates.ask(tokenQuery{userID, sessionID, tokenID}))
}

func (db *DB) tokenStateStatement(asks string) *statement {
	return &statement{db: db, pool: db.readers, text: db.Users().query((*TokenState)(nil)).
		ColumnExpr("ask.ordinal, s.client_id AS session_client_id, s.created_at AS session_created_at").
		ColumnExpr("s.generation AS session_generation, s.oldest_generation AS session_oldest_generation").
		ColumnExpr("s.access_expires_at AS session_access_expires_at, s.methods AS session_methods").
		ColumnExpr("s.requested_claims AS session_requested_claims").
		ColumnExpr("r.id IS NOT NULL AS token_revoked").
		Join("JOIN "+asks+" ON ask.user_id = u.id").
		// "+ 0" keeps planners on the primary key
		Join("LEFT JOIN sessions AS s ON s.id = ask.session_id AND s.user_id + 0 = u.id").
		Join("LEFT JOIN revocations AS r ON r.kind = ? AND r.id = ask.token_id", RevokedToken).String()}
}

func (db *DB) tokenStateReader() func([]tokenQuery) ([]*TokenState, error) {
	if db.engine == migrations.SQLite {
		one := db.tokenStateStatement("(SELECT $1 AS user_id, $2 AS session_id, $3 AS token_id, $4 AS ordinal) AS ask")
		return func(asks []tokenQuery) ([]*TokenState, error) {
			var found []*TokenState
			for i, ask := range asks {
				var rows []*TokenState
				if err := one.scan(&rows, ask.userID, ask.sessionID, ask.tokenID, i+1); err != nil {
					return nil, err
				}
				found = append(found, rows...)
			}
			return inOrder(found, len(asks)), nil
		}
	}
	all := db.tokenStateStatement(
		"unnest($1::bigint[], $2::text[], $3::text[]) WITH ORDINALITY AS ask (user_id, session_id, token_id, ordinal)")
	return func(asks []tokenQuery) ([]*TokenState, error) {
		var found []*TokenState
		err := all.scan(&found,
			column(asks, func(a tokenQuery) int64 { return a.userID }),
			column(asks, func(a tokenQuery) string { return a.sessionID }),
			column(asks, func(a tokenQuery) string { return a.tokenID }))
		if err != nil {
			return nil, err
		}
		return inOrder(found, len(asks)), nil
	}
}

func inOrder(found []*TokenState, asked int) []*TokenState {
	answers := make([]*TokenState, asked)
	for _, state := range found {
		answers[state.Ordinal-1] = state
	}
	return answers
}

// TokenRevoked reports whether an access token has been revoked by its jti.
func (db *DB) TokenRevoked(tokenID string) (bool, error) { return db.hot.revoked.ask(tokenID) }

func (db *DB) revokedReader() func([]string) ([]bool, error) {
	query := &statement{db: db, pool: db.readers, text: db.readers.NewSelect().Table("revocations").Column("id").
		Where("kind = ?", RevokedToken).Where(db.among("id", "$1")).String()}
	return func(ids []string) ([]bool, error) {
		var revoked []string
		err := query.scan(&revoked, listOf(db.Handle, ids))
		return column(ids, func(id string) bool { return slices.Contains(revoked, id) }), err
	}
}
