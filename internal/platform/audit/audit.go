// Package audit records who did what. An event commits in the same transaction as its change. It contains no secrets
// and no text that an unauthenticated caller typed.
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
	OrgID    string
	Detail   string
	// Deleted is the user's last state, if the user's row has been deleted.
	Deleted *storage.User
	// By overrides the context's caller. Set it in a transaction that serves a batch of requests.
	By *caller.Caller
}

// Record inserts events in tx, and queues a delivery in tx for each webhook that subscribes to them.
func Record(ctx context.Context, tx storage.Handle, events ...Event) error {
	rows := make([]*storage.AuditEvent, len(events))
	for i, event := range events {
		from := *cmp.Or(event.By, new(caller.From(ctx)))
		by := from.Actor.Responsible()
		rows[i] = &storage.AuditEvent{
			CreatedAt: storage.Now(), Action: string(event.Action), UserID: event.UserID, ClientID: event.ClientID,
			OrgID:  event.OrgID,
			Detail: event.Detail, Address: from.AddressText(), RequestID: from.RequestID,
			ActorType: string(by.Type()), ActorName: by.Name(),
		}
		rows[i].ActorID, _ = by.UserID()
	}
	var subscribed []webhookEvent
	enabled, err := tx.AuditEvents().Insert(ctx, rows...)
	for i, event := range events {
		subscribers := slices.DeleteFunc(slices.Clone(enabled), func(hook storage.Webhook) bool {
			return len(hook.Events) > 0 && !slices.ContainsFunc(hook.Events, event.Action.Matches)
		})
		if len(subscribers) > 0 {
			subscribed = append(subscribed, webhookEvent{rows[i], event.Deleted, subscribers})
		}
	}
	if len(subscribed) > 0 {
		tx.BeforeCommit(func(ctx context.Context) error { return publish(ctx, tx, subscribed) })
	}
	return err
}
