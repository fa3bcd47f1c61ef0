package session

import (
	"context"
	"errors"
	"time"

	"github.com/latchkey/latchkey/internal/refusal"
	"github.com/latchkey/latchkey/internal/token"
	"github.com/latchkey/latchkey/storage"
)

// Reason says why a session or a token was revoked.
type Reason string

// The reasons, as metrics show them.
const (
	ReasonLogout Reason = "logout"
	ReasonRevoke Reason = "revoke"
	ReasonReplay Reason = "replay"
)

// clockSlack keeps a revocation past its token's expiry, for replicas and
// verifiers whose clocks are behind.
const clockSlack = time.Minute

// End ends a session. One that has ended already is no error.
func (s *Service) End(ctx context.Context, sessionID string, reason Reason) error {
	return s.revoke(ctx, sessionID, nil, reason)
}

// RevokeAccess refuses one access token from now on, by its jti.
func (s *Service) RevokeAccess(ctx context.Context, access *token.Access, reason Reason) error {
	return s.revoke(ctx, "", access, reason)
}

// Logout revokes an authentic access token, and a session too if a refresh
// token is given. A spent refresh token serves as well as the current one.
func (s *Service) Logout(ctx context.Context, access *token.Access, refreshToken string) error {
	var refresh *token.Refresh
	if refreshToken != "" {
		var err error
		if refresh, err = s.Tokens.ReadRefresh(ctx, refreshToken); err != nil && refusal.From(err) == nil {
			return err
		}
	}
	if refresh != nil && refresh.SessionID == access.SessionID {
		// The pair is proof enough, even if the access token has expired or been revoked.
		return s.End(ctx, access.SessionID, ReasonLogout)
	}
	if _, err := s.Check(ctx, access); err != nil {
		return err
	}
	switch {
	case refreshToken == "":
		return s.RevokeAccess(ctx, access, ReasonLogout)
	case refresh != nil && refresh.Subject == access.Subject && refresh.ClientID == access.ClientID:
		return s.revoke(ctx, refresh.SessionID, access, ReasonLogout)
	}
	// A full logout was asked for, and a mangled token must not leave the session open.
	return s.End(ctx, access.SessionID, ReasonLogout)
}

// revoke ends a session, refuses an access token, or does both at once.
func (s *Service) revoke(ctx context.Context, sessionID string, access *token.Access, reason Reason) error {
	var changed bool
	err := s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		if sessionID != "" {
			err := tx.Sessions().Delete(ctx, sessionID)
			if changed = err == nil; !changed && !errors.Is(err, storage.ErrNotFound) {
				return err
			}
		}
		if access == nil || access.Expired() {
			return nil
		}
		added, err := tx.Revocations().Add(ctx, storage.Revocation{
			Kind: storage.RevokedToken, ID: access.ID, ExpiresAt: storage.At(time.Unix(access.ExpiresAt, 0)).Add(clockSlack),
		})
		changed = changed || added
		return err
	})
	if err == nil && changed {
		s.Metrics.Revocations.WithLabelValues(string(reason)).Inc()
	}
	return err
}
