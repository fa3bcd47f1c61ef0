package session

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/upstream"
	"github.com/latchkey/latchkey/internal/platform/revocation"
	"github.com/latchkey/latchkey/storage"
)

// recentLoginWindow is how long a login through an upstream needs no recheck.
const recentLoginWindow = time.Minute

// recheckAtLogin asks the user's upstreams about the account. Otherwise a passkey or an emailed code would keep working
// after the upstream removed the account or its roles.
func (s *Service) recheckAtLogin(ctx context.Context, auth *account.Authentication) error {
	if !auth.User().HasUpstream {
		return nil
	}
	user, err := s.DB.Users().ByID(ctx, auth.User().ID) // A stored login attempt has only part of the user.
	if errors.Is(err, storage.ErrNotFound) {
		return nil // logIn reports this when it locks the user.
	} else if err != nil {
		return err
	}
	upstreamSessionID, since := auth.Method().UpstreamSessionID, storage.Now()
	if upstreamSessionID != "" {
		since = since.Add(-recentLoginWindow)
	}
	return s.Upstreams.Recheck(ctx, user, upstreamSessionID, since)
}

// recheck asks the user's upstreams whether a session may continue. It returns storage.ErrNotFound if it has ended.
func (s *Service) recheck(ctx context.Context, user *storage.User, sessionID string, since storage.Timestamp) error {
	row, err := s.DB.Sessions().ByID(ctx, sessionID)
	if err == nil && row.Impersonator == "" { // An impersonator has not signed in through the user's upstreams.
		err = s.Upstreams.Recheck(ctx, user, row.UpstreamSessionID, since)
	}
	return s.endIfDeprovisioned(ctx, sessionID, err)
}

func (s *Service) endIfDeprovisioned(ctx context.Context, sessionID string, err error) error {
	if errors.Is(err, upstream.ErrDeprovisioned) {
		return cmp.Or(s.End(ctx, sessionID, revocation.Upstream), storage.ErrNotFound)
	}
	return err
}

// recheckInUse is recheck for browser sessions and long-lived access tokens, which are never refreshed. They keep
// working during an upstream's outage, so a slow recheck continues in the background. If checked is true, the caller
// must read the user again.
func (s *Service) recheckInUse(
	ctx context.Context, user *storage.User, sessionID string, issuedAt time.Time,
) (checked bool, err error) {
	if !user.HasUpstream || time.Since(issuedAt) < s.RecheckEvery {
		return false, nil
	}
	snapshot := *user // The recheck may outlive the request, which owns user.
	return s.rechecks.Run(ctx, sessionID, s.RecheckEvery, func(ctx context.Context) error {
		row, err := s.DB.Sessions().ByID(ctx, sessionID)
		if err == nil && row.Impersonator == "" {
			err = s.Upstreams.RecheckInUse(ctx, &snapshot, row.UpstreamSessionID, storage.Now())
		}
		return s.endIfDeprovisioned(ctx, sessionID, err)
	})
}
