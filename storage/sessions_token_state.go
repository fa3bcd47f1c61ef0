package storage

import (
	"context"
	"slices"

	"github.com/uptrace/bun"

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
	SessionUpstreamID       string  `bun:",scanonly"`
	SessionAllowedClaims    *Lines  `bun:",scanonly"`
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
	return orNotFound(db.batchers.tokenStates.Do(tokenQuery{userID, sessionID, tokenID}))
}

func (db *DB) tokenStateQuery(state *TokenState) *bun.SelectQuery {
	asks := "unnest($1::bigint[], $2::text[], $3::text[]) " +
		"WITH ORDINALITY AS ask (user_id, session_id, token_id, ordinal)"
	if db.engine == migrations.SQLite {
		asks = "(SELECT $1 AS user_id, $2 AS session_id, $3 AS token_id, 1 AS ordinal) AS ask"
	}
	return db.Users().query(state).
		ColumnExpr("ask.ordinal, s.client_id AS session_client_id, s.created_at AS session_created_at").
		ColumnExpr("s.generation AS session_generation, s.oldest_generation AS session_oldest_generation").
		ColumnExpr("s.access_expires_at AS session_access_expires_at, s.methods AS session_methods").
		ColumnExpr("s.requested_claims AS session_requested_claims, s.allowed_claims AS session_allowed_claims").
		ColumnExpr("s.upstream_id AS session_upstream_id").
		ColumnExpr("r.id IS NOT NULL AS token_revoked").
		Join("JOIN "+asks+" ON ask.user_id = u.id").
		// "+ 0" keeps planners on the primary key
		Join("LEFT JOIN sessions AS s ON s.id = ask.session_id AND s.user_id + 0 = u.id").
		Join("LEFT JOIN revocations AS r ON r.kind = ? AND r.id = ask.token_id", RevokedToken)
}

func (db *DB) readTokenStates(asks []tokenQuery) ([]*TokenState, error) {
	answers := make([]*TokenState, len(asks))
	read := func(first int, args ...any) error {
		found, err := prepared(context.Background(), db.Handle, "token states", db.tokenStateQuery, args...)
		for _, state := range found {
			answers[first+state.Ordinal-1] = state
		}
		return err
	}
	if db.engine == migrations.Postgres {
		return answers, read(0,
			column(asks, func(a tokenQuery) int64 { return a.userID }),
			column(asks, func(a tokenQuery) string { return a.sessionID }),
			column(asks, func(a tokenQuery) string { return a.tokenID }))
	}
	for i, ask := range asks {
		if err := read(i, ask.userID, ask.sessionID, ask.tokenID); err != nil {
			return nil, err
		}
	}
	return answers, nil
}

// TokenRevoked reports whether an access token has been revoked by its jti.
func (db *DB) TokenRevoked(tokenID string) (bool, error) { return db.batchers.revoked.Do(tokenID) }

func (db *DB) readRevoked(ids []string) ([]bool, error) {
	revoked, err := db.Revocations().Among(context.Background(), RevokedToken, ids)
	return column(ids, func(id string) bool { return slices.Contains(revoked, id) }), err
}
