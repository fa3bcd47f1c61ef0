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
	// justVouched is how long an upstream's yes holds for the sign-in that it is about.
	justVouched = time.Minute
	// outagePause keeps an upstream that is down from slowing every use of a session.
	outagePause  = time.Minute
	maxScheduled = 10_000
)

// recheckProof keeps a passkey or a mailbox from outliving the directory's account, or its roles.
func (s *Service) recheckProof(ctx context.Context, proof *account.Proof) error {
	if !proof.User().HasUpstream {
		return nil
	}
	user, err := s.DB.Users().ByID(ctx, proof.User().ID) // a proof that has waited holds only a part
	if errors.Is(err, storage.ErrNotFound) {
		return nil // said when the user is locked
	} else if err != nil {
		return err
	}
	signInID, since := proof.Way().UpstreamSessionID, storage.Now()
	if signInID != "" {
		since = since.Add(-justVouched)
	}
	return s.Upstreams.Recheck(ctx, user, signInID, since)
}

// recheck asks a user's upstreams about a session. It returns storage.ErrNotFound once that has ended.
func (s *Service) recheck(ctx context.Context, user *storage.User, sessionID string, since storage.Instant) error {
	row, err := s.DB.Sessions().ByID(ctx, sessionID)
	if err == nil {
		err = s.Upstreams.Recheck(ctx, user, row.UpstreamSessionID, since)
	}
	if errors.Is(err, upstream.ErrDisowned) {
		return cmp.Or(s.End(ctx, sessionID, revocation.Upstream), storage.ErrNotFound)
	}
	return err
}

// recheckInUse is recheck for what is never refreshed: a browser's sign-in, and a long-lived access token. These
// carry on through an outage. It reports whether it has asked, after which the user must be read again.
func (s *Service) recheckInUse(
	ctx context.Context, user *storage.User, sessionID string, issuedAt time.Time,
) (asked bool, err error) {
	if !user.HasUpstream || time.Since(issuedAt) < s.RecheckEvery || !s.rechecks.isDue(sessionID) {
		return false, nil
	}
	switch err = s.recheck(ctx, user, sessionID, storage.Now()); {
	case err == nil:
		s.rechecks.postpone(sessionID, s.RecheckEvery)
	case refusal.Is(err, refusal.Unavailable):
		s.rechecks.postpone(sessionID, min(outagePause, s.RecheckEvery))
		return false, nil
	}
	return true, err
}

// schedule remembers on one replica which sessions need no recheck yet. Forgetting one costs only a recheck.
type schedule struct {
	mu  sync.Mutex
	due map[string]time.Time
}

func (s *schedule) isDue(id string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return time.Now().After(s.due[id])
}

func (s *schedule) postpone(id string, by time.Duration) {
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
