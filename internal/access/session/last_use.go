package session

import (
	"context"
	"time"

	"github.com/latchkey/latchkey/storage"
)

const (
	// lastUseInterval is the minimum time between writes of a session's last use.
	lastUseInterval = 5 * time.Minute
	// lastUseRetry is the pause after a write that failed or met a locked row.
	lastUseRetry = 10 * time.Second
)

// recordSessionUse notes that the cookie of a browser session or proxy session is in use.
func (s *Service) recordSessionUse(ctx context.Context, sessionID string, lastUse storage.Timestamp) {
	s.recordUse(ctx, sessionID, lastUse, func(ctx context.Context) error {
		return s.DB.Sessions().RecordUse(ctx, sessionID, lastUseInterval)
	})
}

// recordUse calls write if the last use of a session or an API key is due to be stored. Concurrent requests share the
// write, and none of them fails with it.
func (s *Service) recordUse(
	ctx context.Context, id string, lastUse storage.Timestamp, write func(context.Context) error,
) {
	if lastUse.Add(lastUseInterval) >= storage.Now() {
		return
	}
	// Run fails only if the request has ended.
	_, _ = s.lastUses.Run(ctx, id, lastUseRetry, func(ctx context.Context) error {
		if err := write(ctx); err != nil {
			s.Log.Warn("the last use of a session or an API key was not recorded", "error", err)
		}
		return nil
	})
}
