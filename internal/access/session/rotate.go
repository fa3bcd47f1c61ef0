package session

import (
	"context"
	"errors"

	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/revocation"
	"github.com/latchkey/latchkey/storage"
)

// Rotate spends an authentic refresh token. It is the one path that does, and
// it has committed when it returns.
func (s *Service) Rotate(ctx context.Context, presented *token.Refresh, policy Policy) (*Grant, error) {
	grant, err := s.rotate(ctx, presented, policy)
	if err != nil {
		return nil, err
	}
	// Judged afterwards, so that a refresh stays one statement. Nothing has been signed yet.
	if barred := s.Admit(grant.Subject, grant.Session.Methods, policy.Rule); barred != nil {
		if err := s.End(ctx, grant.Session.ID, revocation.Rule); err != nil {
			return nil, err
		}
		return nil, refusal.New(refusal.RefreshInvalid, barred.Error())
	}
	return grant, nil
}

func (s *Service) rotate(ctx context.Context, presented *token.Refresh, policy Policy) (*Grant, error) {
	if presented.ClientID != policy.ClientID {
		return nil, token.ErrInvalidRefresh // another client can neither use the session nor end it
	}
	// All that can fail comes before the swap, so that a failure spends nothing.
	signer, err := s.Tokens.Signer(ctx)
	if err != nil {
		return nil, err
	}
	next := policy.rotation(presented.Generation+1, signer)
	grant := &Grant{policy: policy, signer: signer, issuedAt: next.RotatedAt}
	if catalog := s.Roles.Latest(); catalog != nil && !presented.Expired() {
		rotated, err := s.DB.TryRotation(presented.SessionID, next,
			storage.Conditions{RightsGeneration: catalog.Generation(), VerifiedEmail: s.RequireVerifiedEmail})
		if err != nil {
			return nil, err
		}
		if rotated != nil {
			grant.Subject, grant.Session = newSubject(&rotated.User, catalog), &rotated.Session
			return grant, nil
		}
	}
	return s.rotateStepwise(ctx, presented, next, grant)
}

// rotateStepwise is for what the one statement passes over: changed roles, a
// locked row, a token that is not current, or an upstream to ask.
func (s *Service) rotateStepwise(
	ctx context.Context, presented *token.Refresh, next storage.Rotation, grant *Grant,
) (*Grant, error) {
	state, err := s.DB.TokenState(presented.UserID(), presented.SessionID, "")
	if err == nil && state.HasUpstream && state.SessionGeneration == presented.Generation && !presented.Expired() {
		if err = s.recheck(ctx, &state.User, presented.SessionID, next.RotatedAt); err == nil {
			state, err = s.DB.TokenState(presented.UserID(), presented.SessionID, "")
		}
		next = grant.policy.rotation(next.Generation, grant.signer) // That may have taken seconds.
		grant.issuedAt = next.RotatedAt
	}
	if errors.Is(err, storage.ErrNotFound) ||
		err == nil && (s.checkAccount(&state.User) != nil || state.SessionGeneration == 0) {
		return nil, token.ErrInvalidRefresh
	}
	if err != nil {
		return nil, err
	}
	if grant.Subject, err = s.subject(ctx, s.DB.Handle, &state.User); err != nil {
		return nil, err
	}
	grant.Session, err = s.swap(ctx, presented, next)
	if errors.Is(err, storage.ErrNotFound) {
		grant.Session, err = s.handleReuse(ctx, presented, grant.policy, next)
	}
	if err != nil {
		return nil, err
	}
	return grant, nil
}

func (s *Service) swap(ctx context.Context, presented *token.Refresh, next storage.Rotation) (*storage.Session, error) {
	if presented.Expired() {
		return nil, storage.ErrNotFound // it may still be a replay
	}
	return s.DB.Sessions().Rotate(ctx, presented.SessionID, next)
}

// handleReuse handles a token that lost the swap. Within the grace window it
// returns the session as the winner left it; a replay ends the session.
func (s *Service) handleReuse(
	ctx context.Context, presented *token.Refresh, policy Policy, next storage.Rotation,
) (*storage.Session, error) {
	var session *storage.Session
	var replayed bool
	err := s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) (err error) {
		if err := tx.Users().Hold(ctx, presented.UserID()); err != nil { // before the session, as everywhere
			return err
		}
		if session, err = tx.Sessions().Lock(ctx, presented.SessionID); err != nil {
			return err
		}
		switch {
		case session.Generation <= presented.Generation || session.ExpiresAt() <= next.RotatedAt:
			return token.ErrInvalidRefresh
		case session.Generation == next.Generation && policy.Grace > 0 &&
			next.RotatedAt < session.RotatedAt.Add(policy.Grace):
			if session.RefreshExpiresAt <= next.RotatedAt {
				return token.ErrInvalidRefresh
			}
			session.AccessExpiresAt = max(session.AccessExpiresAt, next.AccessExpiresAt)
			return tx.Sessions().Update(ctx, session, "access_expires_at")
		}
		replayed = true // not an error yet: the deletion must commit
		return s.endReplayed(ctx, tx, session.ID)
	})
	switch {
	case errors.Is(err, storage.ErrNotFound):
		return nil, token.ErrInvalidRefresh
	case err != nil:
		return nil, err
	case replayed:
		return nil, token.ErrInvalidRefresh
	}
	return session, nil
}

// EndReplayed ends the session that a code made, when the code comes back.
func (s *Service) EndReplayed(ctx context.Context, sessionID string) error {
	return s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		return s.endReplayed(ctx, tx, sessionID)
	})
}

func (s *Service) endReplayed(ctx context.Context, tx storage.Handle, sessionID string) error {
	session, err := s.revoker(tx, revocation.Replay).Session(ctx, sessionID)
	if session == nil || err != nil {
		return err
	}
	tx.AfterCommit(func() {
		s.Metrics.Replays.Inc()
		s.Log.WarnContext(ctx, "a spent refresh token or code came back, so its session was ended",
			"user_id", session.UserID, "client_id", session.ClientID)
	})
	return audit.Record(ctx, tx, audit.Event{
		Action: audit.SessionReplayed, UserID: session.UserID, ClientID: session.ClientID,
	})
}
