// Package audit records who did what. An event commits with its change, and
// holds no secret and nothing that a stranger typed.
package audit

import (
	"context"
	"slices"

	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/storage"
)

// Event is what happened, and to whom. The actor comes from the context.
type Event struct {
	Action   Action
	UserID   int64
	ClientID string
	Detail   string
	// Deleted is the user, if they can no longer be read.
	Deleted *storage.User
}

// Record appends an event within tx, and queues it there for the webhooks that want it.
func Record(ctx context.Context, tx storage.Handle, event Event) error {
	from := caller.From(ctx)
	row := &storage.AuditEvent{
		CreatedAt: storage.Now(), Action: string(event.Action), UserID: event.UserID, ClientID: event.ClientID,
		Detail:  event.Detail,
		ActorID: from.UserID, Address: from.AddressText(), RequestID: from.RequestID,
	}
	listeners, err := tx.AuditEvents().Insert(ctx, row)
	listeners = slices.DeleteFunc(listeners, func(hook storage.Webhook) bool {
		return len(hook.Events) > 0 && !slices.ContainsFunc(hook.Events, event.Action.Matches)
	})
	if len(listeners) > 0 {
		tx.BeforeCommit(func(ctx context.Context) error { return publish(ctx, tx, row, event.Deleted, listeners) })
	}
	return err
}
