package session

import (
	"context"
	"errors"

	"github.com/latchkey/latchkey/internal/access/hook"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/revocation"
	"github.com/latchkey/latchkey/storage"
)

// Renew replaces a valid access token with a new one, in a session that has no refresh token. The old token stops
// working. Using it again does not count as a replay, because requests that carry it may still be in flight.
func (s *Service) Renew(ctx context.Context, principal *Principal, policy Policy) (*IssuedSession, error) {
	issued, err := s.renew(ctx, principal, policy)
	if refused := refusal.From(err); errors.Is(err, storage.ErrNotFound) ||
		refused != nil && refused.Code != refusal.Unavailable && !errors.As(err, new(*hook.Denial)) {
		return nil, errRevoked
	}
	return issued, err
}

func (s *Service) renew(ctx context.Context, principal *Principal, policy Policy) (*IssuedSession, error) {
	old := principal.Claims
	if principal.User.HasUpstream {
		if err := s.recheck(ctx, principal.User, old.SessionID, storage.Now()); err != nil {
			return nil, err
		}
	}
	issued, err := s.newIssuedSession(ctx, policy)
	if err != nil {
		return nil, err
	}
	next := issued.rotation(old.Generation + 1)
	next.OldestGeneration = next.Generation
	return issued, s.inTxWithHooks(ctx, issued, func(ctx context.Context, tx storage.Handle) (err error) {
		if issued.Session, err = tx.Sessions().Rotate(ctx, old.SessionID, next); err != nil {
			return err
		}
		user, err := tx.Users().ByID(ctx, principal.User.ID)
		if err != nil {
			return err
		}
		if issued.Subject, err = s.subject(ctx, tx, user); err != nil {
			return err
		}
		revocation.OlderTokens(tx, issued.Session, principal.sessionAccessExpiry)
		return issued.authorize()
	})
}
