// Package audit records who did what. An event commits with its change, and
// holds no secret and nothing that a stranger typed.
package audit

import (
	"cmp"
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
	// By is the caller, in a transaction that several share.
	By *caller.Caller
}

// Record appends events within tx, and queues them there for the webhooks that want them.
func Record(ctx context.Context, tx storage.Handle, events ...Event) error {
	rows := make([]*storage.AuditEvent, len(events))
	for i, event := range events {
		from := *cmp.Or(event.By, new(caller.From(ctx)))
		rows[i] = &storage.AuditEvent{
			CreatedAt: storage.Now(), Action: string(event.Action), UserID: event.UserID, ClientID: event.ClientID,
			Detail: event.Detail, Address: from.AddressText(), RequestID: from.RequestID,
			ActorType: string(from.Actor.Type()), ActorName: from.Actor.Name(),
		}
		rows[i].ActorID, _ = from.Actor.UserID()
	}
	var wanted []news
	enabled, err := tx.AuditEvents().Insert(ctx, rows...)
	for i, event := range events {
		listeners := slices.DeleteFunc(slices.Clone(enabled), func(hook storage.Webhook) bool {
			return len(hook.Events) > 0 && !slices.ContainsFunc(hook.Events, event.Action.Matches)
		})
		if len(listeners) > 0 {
			wanted = append(wanted, news{rows[i], event.Deleted, listeners})
		}
	}
	if len(wanted) > 0 {
		tx.BeforeCommit(func(ctx context.Context) error { return publish(ctx, tx, wanted) })
	}
	return err
}
