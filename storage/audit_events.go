package storage

import (
	"context"
	"strings"

	"github.com/uptrace/bun"
)

// AuditEvent is one entry of the audit log. A zero id stands for nobody.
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

// AfterScanRow gives an event from before schema 13 its actor's type, where that is known.
func (e *AuditEvent) AfterScanRow(context.Context) error {
	if e.ActorType == "" && e.ActorID != 0 {
		e.ActorType = "user"
	}
	return nil
}

// AuditEvents is the audit log.
type AuditEvents struct{ h Handle }

// AuditEvents returns the table.
func (h Handle) AuditEvents() AuditEvents { return AuditEvents{h} }

// Insert appends events. In the same round trip it reads the id and events of each webhook that is enabled.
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

// AuditFilter picks a page of events. A zero field does not filter.
type AuditFilter struct {
	Action, ClientID string
	ActorID, UserID  int64
	Since, Until     Instant
	BeforeID         int64
	Limit            int
	// Reach, if set, is the most events to look at. A page can then be short, or empty, and not be the last.
	Reach int
}

func (f AuditFilter) narrow(query *bun.SelectQuery) *bun.SelectQuery {
	whereSet(query, "action = ?", f.Action)
	whereSet(query, "client_id = ?", f.ClientID)
	whereSet(query, "actor_id = ?", f.ActorID)
	whereSet(query, "user_id = ?", f.UserID)
	whereSet(query, "created_at >= ?", f.Since)
	whereSet(query, "created_at < ?", f.Until)
	whereSet(query, "id < ?", f.BeforeID)
	return query.Order("id DESC").Limit(int64(f.Limit) + 1)
}

// List returns a page of events, newest first, and the id before which the next starts, or 0.
func (t AuditEvents) List(ctx context.Context, filter AuditFilter) (events []*AuditEvent, next int64, err error) {
	if filter.Reach > 0 {
		return t.search(ctx, filter)
	}
	err = t.h.scan(ctx, filter.narrow(t.h.reader.NewSelect().Model(&events)))
	events, next = cutPage(events, filter.Limit, func(event *AuditEvent) int64 { return event.ID })
	return events, next, err
}

// SweepAudit deletes, in small batches, the events from before a time.
func (db *DB) SweepAudit(ctx context.Context, before Instant) error {
	return db.inBatches(ctx, func(ctx context.Context, tx Handle) (int64, error) {
		return tx.deleteBatch(ctx, "audit_events", "id", "created_at", before)
	})
}
