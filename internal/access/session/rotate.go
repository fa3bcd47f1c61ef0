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

// Rotate consumes a correctly signed refresh token and commits the next generation. Every refresh goes through it.
func (s *Service) Rotate(ctx context.Context, presented *token.Refresh, policy Policy) (*IssuedSession, error) {
	if presented.ClientID != policy.ClientID {
		return nil, token.ErrInvalidRefresh // Another client can neither use the session nor end it.
	}
	issued, err := s.newIssuedSession(ctx, policy)
	if err != nil {
		return nil, err
	}
	// The fast path rotates in one statement and checks the policy afterwards. That is safe only if a refusal would end
	// the session anyway, so a request that names an API with an access rule takes the slow path. So does a client
	// whose tokens may be too large, or that has a hook.
	conditions := storage.RotationConditions{VerifiedEmail: s.RequireVerifiedEmail}
	if catalog := s.Roles.Latest(); catalog != nil && !presented.Expired() &&
		len(issued.access.namedAPIs(policy.Request)) == 0 && !token.MayBeTooLarge(issued.app()) &&
		len(issued.hooks) == 0 && issued.orgConditions(presented, catalog, &conditions) {
		conditions.PermissionsVersion = catalog.Version()
		rotated, err := s.DB.TryRotation(presented.SessionID, issued.rotation(presented.Generation+1), conditions)
		if err != nil {
			return nil, err
		}
		if rotated != nil {
			issued.Subject, issued.Session = newSubject(&rotated.User, catalog), &rotated.Session
			if conditions.Org != "" {
				issued.Membership = &storage.Membership{Member: rotated.Member, Org: rotated.Org}
			}
			return issued, s.authorizeRefresh(ctx, issued)
		}
	}
	for ctx.Err() == nil {
		err := s.withHooks(ctx, issued, func() error { return s.rotateSingle(ctx, presented, issued) })
		if !errors.Is(err, errMembershipChanged) {
			return issued, err
		}
	}
	return nil, ctx.Err()
}

// authorizeRefresh checks the policy for an existing session, and ends the session if its client could no longer open
// it. The session survives if the user is disabled, awaits LATCHKEY_EMAIL_VERIFICATION, or lacks only a named API
// or what an organisation requires.
func (s *Service) authorizeRefresh(ctx context.Context, issued *IssuedSession) error {
	row := issued.Session
	if err := issued.loadImpersonator(ctx, s.DB.Handle, row.Impersonator, row.CreatedAt); err != nil {
		return err
	}
	err := issued.authorize()
	if refusal.From(err) == nil {
		return err
	}
	subject := issued.Subject
	subject.Membership = nil
	_, policyErr := issued.access.check(subject, AuthMethodsOf(issued.Session), Request{Client: issued.policy.Client})
	switch {
	case policyErr == nil:
		return err
	case refusal.Is(policyErr, refusal.Disabled), refusal.Is(policyErr, refusal.Unverified):
		return token.ErrInvalidRefresh
	default:
		return cmp.Or(s.End(ctx, issued.Session.ID, revocation.Rule),
			error(refusal.New(refusal.RefreshInvalid, policyErr.Error())))
	}
}

// rotateSingle is the slow path: it reads the session, checks the policy and then rotates. It handles changed roles, a
// locked row, a token that is not current, an upstream recheck, and a refusal that must consume nothing.
func (s *Service) rotateSingle(ctx context.Context, presented *token.Refresh, issued *IssuedSession) error {
	read, err := s.DB.SessionWithUser(presented.SessionID)
	if err == nil && read.HasUpstream && read.Session.Generation == presented.Generation && !presented.Expired() {
		if err = s.recheck(ctx, &read.User, presented.SessionID, issued.issuedAt); err == nil {
			read, err = s.DB.SessionWithUser(presented.SessionID)
		}
		issued.issuedAt = storage.Now() // The recheck may have taken seconds.
	}
	if errors.Is(err, storage.ErrNotFound) {
		return token.ErrInvalidRefresh
	} else if err != nil {
		return err
	}
	if issued.Subject, err = s.subject(ctx, s.DB.Handle, &read.User); err != nil {
		return err
	}
	next, consumed := issued.rotation(presented.Generation+1), read.Session.Generation > presented.Generation
	if presented.Expired() && !consumed && len(issued.hooks) > 0 { // No hook is asked about a request that must fail.
		return token.ErrInvalidRefresh
	}
	issued.Session, read.Session.Rotation = &read.Session, next
	issued.Membership, err = s.orgForRefresh(ctx, issued.Session, issued.policy.Request)
	if issued.Membership != nil && err == nil {
		err = issued.reloadOrgRoles(ctx, s.DB.Handle)
	}
	if err == nil {
		err = s.authorizeRefresh(ctx, issued)
	}
	if err != nil {
		if consumed { // A replay ends its session, whatever else is wrong with the request.
			issued.Membership = nil
			_, replay := s.handleReuse(ctx, presented, issued, next)
			return cmp.Or(replay, err)
		}
		return err
	}
	issued.Session, err = s.swap(ctx, presented, issued, next)
	if errors.Is(err, storage.ErrNotFound) {
		issued.Session, err = s.handleReuse(ctx, presented, issued, next)
	}
	return err
}

// swap is the slow path's compare-and-swap. It tries the batched statement first, which has a reserved connection, and
// falls back to a statement that waits for the session's row lock.
func (s *Service) swap(
	ctx context.Context, presented *token.Refresh, issued *IssuedSession, next storage.Rotation,
) (session *storage.Session, err error) {
	if presented.Expired() {
		return nil, storage.ErrNotFound // handleReuse still checks an expired token for a replay.
	}
	if issued.Membership != nil {
		err = s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) (err error) {
			if err = issued.keepMembership(ctx, tx, presented.SessionID); err == nil {
				session, err = tx.Sessions().Rotate(ctx, presented.SessionID, next)
			}
			return err
		})
		return session, err
	}
	rotated, err := s.DB.TryRotation(presented.SessionID, next, storage.RotationConditions{
		PermissionsVersion: issued.User.PermissionsVersion, UpstreamChecked: true, IgnoreOwnOrg: true,
	})
	switch {
	case err != nil:
		return nil, err
	case rotated != nil:
		return &rotated.Session, nil
	}
	return s.DB.Sessions().Rotate(ctx, presented.SessionID, next)
}

// handleReuse handles a token that lost the compare-and-swap. Within the grace window it returns the session as the
// winning request left it. Otherwise a consumed token is a replay, which ends the session.
func (s *Service) handleReuse(
	ctx context.Context, presented *token.Refresh, issued *IssuedSession, next storage.Rotation,
) (*storage.Session, error) {
	policy := issued.policy
	var session *storage.Session
	var replayed bool
	err := s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) (err error) {
		replayed = false
		if err := tx.Users().LockRow(ctx, presented.UserID()); err != nil { // Always lock the user before the session.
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
			if err := issued.keepMembership(ctx, tx, session.ID); err != nil {
				return err
			}
			session.AccessExpiresAt = max(session.AccessExpiresAt, next.AccessExpiresAt)
			return tx.Sessions().Update(ctx, session, "access_expires_at")
		}
		replayed = true // Returning an error here would roll the deletion back.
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

// EndReplayed ends the session that was opened for an authorization code, when that code is used again.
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
