package session

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"sync"
	"time"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/upstream"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/revocation"
	"github.com/latchkey/latchkey/storage"
)

const (
	// recentLoginWindow is how long a login through an upstream needs no recheck.
	recentLoginWindow = time.Minute
	// outageRetryDelay keeps an upstream that is down from slowing every use of a session.
	outageRetryDelay = time.Minute
	maxScheduled     = 10_000
)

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
	if err == nil {
		err = s.Upstreams.Recheck(ctx, user, row.UpstreamSessionID, since)
	}
	if errors.Is(err, upstream.ErrDeprovisioned) {
		return cmp.Or(s.End(ctx, sessionID, revocation.Upstream), storage.ErrNotFound)
	}
	return err
}

// recheckInUse is recheck for browser sessions and long-lived access tokens, which are never refreshed. They keep
// working during an upstream's outage. If checked is true, the caller must read the user again.
func (s *Service) recheckInUse(
	ctx context.Context, user *storage.User, sessionID string, issuedAt time.Time,
) (checked bool, err error) {
	if !user.HasUpstream || time.Since(issuedAt) < s.RecheckEvery || !s.rechecks.isDue(sessionID) {
		return false, nil
	}
	switch err = s.recheck(ctx, user, sessionID, storage.Now()); {
	case err == nil:
		s.rechecks.postpone(sessionID, s.RecheckEvery)
	case refusal.Is(err, refusal.Unavailable):
		s.rechecks.postpone(sessionID, min(outageRetryDelay, s.RecheckEvery))
		return false, nil
	}
	return true, err
}

// recheckSchedule holds each session's next recheck time on this replica. Losing an entry costs one extra recheck.
type recheckSchedule struct {
	mu  sync.Mutex
	due map[string]time.Time
}

func (s *recheckSchedule) isDue(id string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return time.Now().After(s.due[id])
}

func (s *recheckSchedule) postpone(id string, by time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.due) >= maxScheduled {
		maps.DeleteFunc(s.due, func(_ string, due time.Time) bool { return time.Now().After(due) })
	}
	if s.due == nil || len(s.due) >= maxScheduled {
		s.due = map[string]time.Time{}
	}
	s.due[id] = time.Now().Add(by)
}
