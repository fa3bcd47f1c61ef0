package storage

import (
	"slices"

	"github.com/uptrace/bun"

	"github.com/latchkey/latchkey/migrations"
)

// TokenState holds the data that decides whether a user's token is still valid.
type TokenState struct {
	User `bun:",extend"`

	// The Session fields are zero if the session has ended.
	SessionClientID         string    `bun:",scanonly"`
	SessionGeneration       int64     `bun:",scanonly"`
	SessionOldestGeneration int64     `bun:",scanonly"`
	SessionAccessExpiresAt  Timestamp `bun:",scanonly"`
	SessionCreatedAt        Timestamp `bun:",scanonly"`
	SessionRotatedAt        Timestamp `bun:",scanonly"`
	SessionMethods          WordList  `bun:",scanonly"`
	SessionRequestedClaims  WordList  `bun:",scanonly"`
	SessionUpstreamID       string    `bun:",scanonly"`
	SessionUpstreamOrgID    string    `bun:",scanonly"`
	SessionImpersonator     string    `bun:",scanonly"`
	SessionAllowedClaims    *LineList `bun:",scanonly"`
	TokenRevoked            bool      `bun:",scanonly"`

	// Ordinal is the request's position in its batch, counted from 1.
	Ordinal int `bun:",scanonly"`
}

type tokenQuery struct {
	userID             int64
	sessionID, tokenID string
}

// TokenState reads a token's user, session and revocation from one snapshot. It returns ErrNotFound if the user does
// not exist. Concurrent calls are batched.
func (db *DB) TokenState(userID int64, sessionID, tokenID string) (*TokenState, error) {
	return orNotFound(db.batchers.tokenStates.Do(tokenQuery{userID, sessionID, tokenID}))
}

func (db *DB) tokenStateQuery(state *TokenState) *bun.SelectQuery {
	requests := "unnest($1::bigint[], $2::text[], $3::text[]) " +
		"WITH ORDINALITY AS ask (user_id, session_id, token_id, ordinal)"
	if db.engine == migrations.SQLite {
		requests = "(SELECT $1 AS user_id, $2 AS session_id, $3 AS token_id, 1 AS ordinal) AS ask"
	}
	return db.Users().query(state).
		ColumnExpr("ask.ordinal, s.client_id AS session_client_id, s.created_at AS session_created_at").
		ColumnExpr("s.generation AS session_generation, s.oldest_generation AS session_oldest_generation").
		ColumnExpr("s.access_expires_at AS session_access_expires_at, s.methods AS session_methods").
		ColumnExpr("s.requested_claims AS session_requested_claims, s.allowed_claims AS session_allowed_claims").
		ColumnExpr("s.upstream_id AS session_upstream_id, s.upstream_org_id AS session_upstream_org_id").
		ColumnExpr("s.rotated_at AS session_rotated_at, s.impersonator AS session_impersonator").
		ColumnExpr("r.id IS NOT NULL AS token_revoked").
		Join("JOIN "+requests+" ON ask.user_id = u.id").
		// "+ 0" keeps the planner on the primary key.
		Join("LEFT JOIN sessions AS s ON s.id = ask.session_id AND s.user_id + 0 = u.id").
		Join("LEFT JOIN revocations AS r ON r.kind = ? AND r.id = ask.token_id", RevokedToken)
}

func (db *DB) readTokenStates(requests []tokenQuery) ([]*TokenState, error) {
	results := make([]*TokenState, len(requests))
	read := func(first int, args ...any) error {
		found, err := prepared(batchContext, db.Handle, "token states", db.tokenStateQuery, args...)
		for _, state := range found {
			results[first+state.Ordinal-1] = state
		}
		return err
	}
	if db.engine == migrations.Postgres {
		return results, read(0,
			mapSlice(requests, func(r tokenQuery) int64 { return r.userID }),
			mapSlice(requests, func(r tokenQuery) string { return r.sessionID }),
			mapSlice(requests, func(r tokenQuery) string { return r.tokenID }))
	}
	for i, request := range requests {
		if err := read(i, request.userID, request.sessionID, request.tokenID); err != nil {
			return nil, err
		}
	}
	return results, nil
}

// TokenRevoked reports whether the access token with this jti has been revoked. Concurrent calls are batched.
func (db *DB) TokenRevoked(tokenID string) (bool, error) { return db.batchers.revoked.Do(tokenID) }

func (db *DB) readRevoked(ids []string) ([]bool, error) {
	revoked, err := db.Revocations().FilterRevoked(batchContext, RevokedToken, ids)
	return mapSlice(ids, func(id string) bool { return slices.Contains(revoked, id) }), err
}
