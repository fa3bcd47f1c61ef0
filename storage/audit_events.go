package storage

import (
	"context"
	"strings"

	"github.com/uptrace/bun"
)

// AuditEvent is one entry of the audit log. ActorID and UserID are 0 if they do not apply.
type AuditEvent struct {
	bun.BaseModel `bun:"table:audit_events"`

	ID        int64 `bun:",pk,autoincrement"`
	CreatedAt Instant
	Action    string
	// ActorID is set if the actor is a user, and ActorName if it is a client or an upstream.
	ActorID              int64
	ActorType, ActorName string
	UserID               int64
	ClientID             string
	Detail               string
	Address              string
	RequestID            string
}

// AfterScanRow fills in ActorType, where it can, for an event that was written before schema 13.
func (e *AuditEvent) AfterScanRow(context.Context) error {
	if e.ActorType == "" && e.ActorID != 0 {
		e.ActorType = "user"
	}
	return nil
}

type AuditEvents struct{ h Handle }

func (h Handle) AuditEvents() AuditEvents { return AuditEvents{h} }

// Insert appends events. It returns the enabled webhooks, which it reads in the same round trip. Only their ID and
// Events are set.
func (t AuditEvents) Insert(ctx context.Context, events ...*AuditEvent) (listeners []Webhook, err error) {
	if len(events) == 0 {
		return nil, nil
	}
	var listed []string // the same for each event
	err = t.h.scan(ctx, t.h.writer.NewInsert().Model(&events).ExcludeColumn("id").Returning(
		"(SELECT coalesce(string_agg(w.id || ' ' || w.events, ','), '') FROM webhooks AS w WHERE NOT w.disabled)"),
		&listed)
	if err != nil {
		return nil, err
	}
	for entry := range strings.SplitSeq(listed[0], ",") {
		if words := strings.Fields(entry); len(words) > 0 {
			listeners = append(listeners, Webhook{ID: words[0], Events: words[1:]})
		}
	}
	return listeners, nil
}

// AuditFilter selects a page of events. A zero field does not filter.
type AuditFilter struct {
	Action, ClientID string
	ActorID, UserID  int64
	Since, Until     Instant
	BeforeID         int64
	Limit            int
	// Reach, if set, limits how many events are examined. A page can then be short or empty although more pages
	// follow.
	Reach int
}

func (f AuditFilter) apply(query *bun.SelectQuery) *bun.SelectQuery {
	whereIfSet(query, "action = ?", f.Action)
	whereIfSet(query, "client_id = ?", f.ClientID)
	whereIfSet(query, "actor_id = ?", f.ActorID)
	whereIfSet(query, "user_id = ?", f.UserID)
	whereIfSet(query, "created_at >= ?", f.Since)
	whereIfSet(query, "created_at < ?", f.Until)
	whereIfSet(query, "id < ?", f.BeforeID)
	return query.Order("id DESC").Limit(int64(f.Limit) + 1)
}

// List returns a page of events, newest first, and the BeforeID of the next page, which is 0 after the last page.
func (t AuditEvents) List(ctx context.Context, filter AuditFilter) (events []*AuditEvent, next int64, err error) {
	if filter.Reach > 0 {
		return t.search(ctx, filter)
	}
	err = t.h.scan(ctx, filter.apply(t.h.reader.NewSelect().Model(&events)))
	events, next = cutPage(events, filter.Limit, func(event *AuditEvent) int64 { return event.ID })
	return events, next, err
}

// SweepAudit deletes the events up to the given time, in small batches.
func (db *DB) SweepAudit(ctx context.Context, before Instant) error {
	return db.inBatches(ctx, func(ctx context.Context, tx Handle) (int64, error) {
		return tx.deleteBatch(ctx, "audit_events", "id", "created_at", before)
	})
}
