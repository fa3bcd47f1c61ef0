package session

import (
	"context"
	"errors"

	"github.com/latchkey/latchkey/internal/platform/revocation"
	"github.com/latchkey/latchkey/storage"
)

// Renew exchanges a live access token for the next, in a session that has no
// refresh token. The old one stops working. Its return is no replay, since
// requests that carry it may still be on their way.
func (s *Service) Renew(ctx context.Context, principal *Principal, policy Policy) (*Grant, error) {
	if s.checkAccount(principal.User) != nil {
		return nil, errRevoked
	}
	subject, err := s.recheckedSubject(ctx, principal)
	if errors.Is(err, storage.ErrNotFound) {
		return nil, errRevoked
	} else if err != nil {
		return nil, err
	}
	signer, err := s.Tokens.Signer(ctx)
	if err != nil {
		return nil, err
	}
	old := principal.Claims
	next := policy.rotation(old.Generation+1, signer)
	next.OldestGeneration = next.Generation
	grant := &Grant{Subject: subject, policy: policy, signer: signer, issuedAt: next.RotatedAt}
	err = s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) (err error) {
		if grant.Session, err = tx.Sessions().Rotate(ctx, old.SessionID, next); err == nil {
			revocation.OlderTokens(tx, grant.Session, principal.sessionAccessExpiry)
		}
		return err
	})
	if errors.Is(err, storage.ErrNotFound) {
		return nil, errRevoked
	}
	return grant, err
}

func (s *Service) recheckedSubject(ctx context.Context, principal *Principal) (Subject, error) {
	if !principal.User.HasUpstream {
		return principal.Subject, nil
	}
	if err := s.recheck(ctx, principal.User, principal.Claims.SessionID, storage.Now()); err != nil {
		return Subject{}, err
	}
	user, err := s.DB.Users().ByID(ctx, principal.User.ID)
	if err != nil {
		return Subject{}, err
	}
	return s.subject(ctx, s.DB.Handle, user)
}
