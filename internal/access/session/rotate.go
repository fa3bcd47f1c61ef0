package session

import (
	"cmp"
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
	if presented.ClientID != policy.ClientID {
		return nil, token.ErrInvalidRefresh // another client can neither use the session nor end it
	}
	grant, err := s.newGrant(ctx, policy)
	if err != nil {
		return nil, err
	}
	// The usual refresh is one statement, and is judged afterwards. That is safe only where a refusal would end the
	// session anyway, so a request that names an API with an access rule is judged first.
	if catalog := s.Roles.Latest(); catalog != nil && !presented.Expired() &&
		len(grant.access.namedAPIs(policy.Request)) == 0 {
		rotated, err := s.DB.TryRotation(presented.SessionID, grant.rotation(presented.Generation+1),
			storage.Conditions{RightsGeneration: catalog.Generation(), VerifiedEmail: s.RequireVerifiedEmail})
		if err != nil {
			return nil, err
		}
		if rotated != nil {
			grant.Subject, grant.Session = newSubject(&rotated.User, catalog), &rotated.Session
			return grant, s.authorizeRefresh(ctx, grant)
		}
	}
	return grant, s.rotateSingle(ctx, presented, grant)
}

// authorizeRefresh is authorize for a session that exists. One that its client could no longer open is ended.
// It stays as it is if it only awaits LATCHKEY_EMAIL_VERIFICATION, or lacks only an API which the request named.
func (s *Service) authorizeRefresh(ctx context.Context, grant *Grant) error {
	err := grant.authorize()
	if refusal.From(err) == nil {
		return err
	}
	_, barred := grant.access.check(grant.Subject, SignInOf(grant.Session), Request{Client: grant.policy.Client})
	switch {
	case barred == nil:
		return err
	case refusal.Is(barred, refusal.Disabled), refusal.Is(barred, refusal.Unverified):
		return token.ErrInvalidRefresh
	default:
		return cmp.Or(s.End(ctx, grant.Session.ID, revocation.Rule),
			error(refusal.New(refusal.RefreshInvalid, barred.Error())))
	}
}

// rotateSingle reads, judges and then swaps. It is for what the one statement passes over: changed
// roles, a locked row, a token that is not current, an upstream to ask, or an API that may refuse.
func (s *Service) rotateSingle(ctx context.Context, presented *token.Refresh, grant *Grant) error {
	read, err := s.DB.SignIn(presented.SessionID)
	if err == nil && read.HasUpstream && read.Session.Generation == presented.Generation && !presented.Expired() {
		if err = s.recheck(ctx, &read.User, presented.SessionID, grant.issuedAt); err == nil {
			read, err = s.DB.SignIn(presented.SessionID)
		}
		grant.issuedAt = storage.Now() // That may have taken seconds.
	}
	if errors.Is(err, storage.ErrNotFound) {
		return token.ErrInvalidRefresh
	} else if err != nil {
		return err
	}
	if grant.Subject, err = s.subject(ctx, s.DB.Handle, &read.User); err != nil {
		return err
	}
	next, spent := grant.rotation(presented.Generation+1), read.Session.Generation > presented.Generation
	grant.Session, read.Session.Rotation = &read.Session, next
	if err := s.authorizeRefresh(ctx, grant); err != nil {
		if spent { // A replay ends its session, whatever else is wrong with the request.
			_, replay := s.handleReuse(ctx, presented, grant.policy, next)
			return cmp.Or(replay, err)
		}
		return err
	}
	grant.Session, err = s.swap(ctx, presented, next)
	if errors.Is(err, storage.ErrNotFound) {
		grant.Session, err = s.handleReuse(ctx, presented, grant.policy, next)
	}
	return err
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
