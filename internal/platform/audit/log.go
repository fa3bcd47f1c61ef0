package audit

import (
	"context"

	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// Log reads the recorded events.
type Log struct {
	DB *storage.DB
}

// List returns a page of events, newest first, and the cursor for the next page: an event ID, or 0 on the last page.
func (l Log) List(ctx context.Context, filter storage.AuditFilter) ([]*storage.AuditEvent, int64, error) {
	const maxName = 64
	var problems refusal.Fields
	problems.Between("limit", "Limit", int64(filter.Limit), 1, storage.MaxPage)
	problems.Between("action", "The length of an action", int64(len(filter.Action)), 0, maxName)
	problems.Between("client_id", "The length of a client id", int64(len(filter.ClientID)), 0, maxName)
	if err := problems.Err(); err != nil {
		return nil, 0, err
	}
	return l.DB.AuditEvents().List(ctx, filter)
}

// Actions returns the actions that occur in the log, sorted.
func (l Log) Actions(ctx context.Context) ([]string, error) { return l.DB.AuditEvents().Actions(ctx) }
