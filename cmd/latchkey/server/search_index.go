package server

import (
	"context"
	"errors"
	"time"

	"github.com/latchkey/latchkey/storage"
)

// AwaitSearchIndex builds the user search index if there are enough users, or waits while another process builds it.
func (c *Core) AwaitSearchIndex(ctx context.Context) error {
	for {
		built, err := c.DB.BuildSearchIndex(ctx, storage.SearchIndexMinUsers)
		if built {
			c.Log.InfoContext(ctx, "built the index for searching users")
		}
		if !errors.Is(err, storage.ErrIndexInProgress) {
			return err
		}
		select { // Poll, because waiting on the lock would block the index build forever.
		case <-time.After(5 * time.Second):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (c *Core) maintainSearchIndex(ctx context.Context) error {
	err := c.AwaitSearchIndex(ctx)
	if errors.Is(err, storage.ErrIndexViaPooler) { // Searches work without it.
		c.Log.WarnContext(ctx, err.Error())
		return nil
	}
	return err
}
