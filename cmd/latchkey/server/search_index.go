package server

import (
	"context"
	"errors"
	"time"

	"github.com/latchkey/latchkey/storage"
)

// AwaitSearchIndex builds the index for searching users if they are many, or waits for whoever is doing so.
func (c *Core) AwaitSearchIndex(ctx context.Context) error {
	for {
		built, err := c.DB.IndexSearch(ctx, storage.SearchIndexFrom)
		if built {
			c.Log.InfoContext(ctx, "built the index for searching users")
		}
		if !errors.Is(err, storage.ErrIndexUnderWay) {
			return err
		}
		select { // Waiting for the lock itself would hold the build up for good.
		case <-time.After(5 * time.Second):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (c *Core) keepSearchIndex(ctx context.Context) error {
	err := c.AwaitSearchIndex(ctx)
	if errors.Is(err, storage.ErrIndexViaPooler) { // Searches work without it.
		c.Log.WarnContext(ctx, err.Error())
		return nil
	}
	return err
}
