package session

import (
	"context"
	"errors"

	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/revocation"
	"github.com/latchkey/latchkey/storage"
)

// Renew exchanges a live access token for the next, in a session that has no
// refresh token. The old one stops working. Its return is no replay, since
// requests that carry it may still be on their way.
func (s *Service) Renew(ctx context.Context, principal *Principal, policy Policy) (*Grant, error) {
	grant, err := s.renew(ctx, principal, policy)
	if refused := refusal.From(err); errors.Is(err, storage.ErrNotFound) ||
		refused != nil && refused.Code != refusal.Unavailable {
		return nil, errRevoked
	}
	return grant, err
}

func (s *Service) renew(ctx context.Context, principal *Principal, policy Policy) (*Grant, error) {
	old := principal.Claims
	if principal.User.HasUpstream {
		if err := s.recheck(ctx, principal.User, old.SessionID, storage.Now()); err != nil {
			return nil, err
		}
	}
	grant, err := s.newGrant(ctx, policy)
	if err != nil {
		return nil, err
	}
	next := grant.rotation(old.Generation + 1)
	next.OldestGeneration = next.Generation
	return grant, s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) (err error) {
		if grant.Session, err = tx.Sessions().Rotate(ctx, old.SessionID, next); err != nil {
			return err
		}
		user, err := tx.Users().ByID(ctx, principal.User.ID)
		if err != nil {
			return err
		}
		if grant.Subject, err = s.subject(ctx, tx, user); err != nil {
			return err
		}
		revocation.OlderTokens(tx, grant.Session, principal.sessionAccessExpiry)
		return grant.authorize()
	})
}
