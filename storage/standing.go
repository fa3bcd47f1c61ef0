package storage

import "context"

// Standing is what decides whether an access token still counts.
type Standing struct {
	User `bun:",extend"`

	// The session's fields are zero when it has ended.
	SessionClientID         string  `bun:",scanonly"`
	SessionGeneration       int64   `bun:",scanonly"`
	SessionOldestGeneration int64   `bun:",scanonly"`
	SessionAccessExpiresAt  Instant `bun:",scanonly"`
	TokenRevoked            bool    `bun:",scanonly"`
}

// Standing reads a token's user, session and revocation in one statement. It
// returns ErrNotFound when the user is gone.
func (h Handle) Standing(ctx context.Context, userID int64, sessionID, tokenID string) (*Standing, error) {
	standing := new(Standing)
	err := h.scan(ctx, h.Users().query(standing).
		ColumnExpr("s.client_id AS session_client_id, s.generation AS session_generation").
		ColumnExpr("s.oldest_generation AS session_oldest_generation, s.access_expires_at AS session_access_expires_at").
		ColumnExpr("EXISTS (SELECT 1 FROM revocations WHERE kind = ? AND id = ?) AS token_revoked", RevokedToken, tokenID).
		Join("LEFT JOIN sessions AS s ON s.id = ? AND s.user_id = u.id", sessionID).
		Where("u.id = ?", userID))
	if err != nil {
		return nil, err
	}
	return standing, nil
}
