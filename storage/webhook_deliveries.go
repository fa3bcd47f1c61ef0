package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// WebhookDelivery is one event for one webhook. Ids sort by time.
type WebhookDelivery struct {
	bun.BaseModel `bun:"table:webhook_deliveries,alias:d"`

	ID        string `bun:",pk"`
	WebhookID string
	Type      string
	Payload   string
	Delivered bool
	Tries     int64
	// Result says what came of the last try.
	Result    string
	TriedAt   Instant
	CreatedAt Instant
	ExpiresAt Instant

	// DueAt is zero unless it is still being tried.
	DueAt Instant `bun:",scanonly"`
}

// DeliveryState is how a delivery stands.
type DeliveryState string

// The states.
const (
	DeliveryPending   DeliveryState = "pending"
	DeliveryDelivered DeliveryState = "delivered"
	DeliveryFailed    DeliveryState = "failed"
)

// DeliveryStates lists them.
var DeliveryStates = []DeliveryState{DeliveryPending, DeliveryDelivered, DeliveryFailed}

// State says how it stands.
func (d *WebhookDelivery) State() DeliveryState {
	switch {
	case d.Delivered:
		return DeliveryDelivered
	case d.DueAt != 0:
		return DeliveryPending
	}
	return DeliveryFailed
}

// WebhookDeliveries is the table of deliveries.
type WebhookDeliveries struct{ h Handle }

// WebhookDeliveries returns the table.
func (h Handle) WebhookDeliveries() WebhookDeliveries { return WebhookDeliveries{h} }

// Insert stores deliveries.
func (t WebhookDeliveries) Insert(ctx context.Context, deliveries ...*WebhookDelivery) error {
	return insertRows(ctx, t.h, deliveries)
}

func (t WebhookDeliveries) query(model any, webhookID string) *bun.SelectQuery {
	return t.h.reader.NewSelect().Model(model).ColumnExpr("d.*, coalesce(o.due_at, 0) AS due_at").
		Join("LEFT JOIN outbox AS o ON o.id = d.id AND o.expires_at > ?", Now()).Where("d.webhook_id = ?", webhookID)
}

// ByID finds one of a webhook's deliveries.
func (t WebhookDeliveries) ByID(ctx context.Context, webhookID, id string) (*WebhookDelivery, error) {
	found := new(WebhookDelivery)
	return found, t.h.scan(ctx, t.query(found, webhookID).Where("d.id = ?", id))
}

// DeliveryFilter picks a page of a webhook's deliveries. An empty State or Before does not filter.
type DeliveryFilter struct {
	WebhookID string
	State     DeliveryState
	Before    string
	Limit     int
}

// List returns a page, newest first, and the id before which the next starts, or "".
func (t WebhookDeliveries) List(ctx context.Context, f DeliveryFilter) (page []*WebhookDelivery, next string,
	err error) {
	newest := func(delivered bool) *bun.SelectQuery { // a range of the index
		query := t.query((*WebhookDelivery)(nil), f.WebhookID).Where("d.delivered = ?", delivered)
		whereSet(query, "d.id < ?", f.Before)
		if f.State != "" && !delivered {
			query.Where("(o.id IS NULL) = ?", f.State == DeliveryFailed)
		}
		return query.OrderExpr("d.id DESC").Limit(int64(f.Limit) + 1)
	}
	var query scanner = newest(f.State == DeliveryDelivered)
	if f.State == "" { // One statement, or a delivery that changed sides meanwhile would be in both or neither.
		query = t.h.reader.NewRaw("SELECT * FROM (?) AS a UNION ALL SELECT * FROM (?) AS b ORDER BY id DESC",
			newest(false), newest(true))
	}
	if err := t.h.scan(ctx, query, &page); err != nil {
		return nil, "", err
	}
	if len(page) > f.Limit {
		page, next = page[:f.Limit], page[f.Limit-1].ID
	}
	return page, next, nil
}

// RecordTry notes a try. A delivery stays delivered, whatever a late second try says.
func (t WebhookDeliveries) RecordTry(ctx context.Context, id, result string, delivered bool) error {
	return t.h.exec(ctx, t.h.writer.NewUpdate().Table("webhook_deliveries").
		Set("tries = tries + 1, result = ?, delivered = ?, tried_at = ?", result, delivered, Now()).
		Where("id = ? AND NOT delivered", id))
}

// Reopen makes deliveries undelivered, kept until the given time, and takes them out of the outbox.
func (t WebhookDeliveries) Reopen(ctx context.Context, ids []string, until Instant) error {
	if err := t.h.Outbox().Delete(ctx, ids); err != nil {
		return err
	}
	return t.h.exec(ctx, t.h.writer.NewUpdate().Table("webhook_deliveries").
		Set("delivered = ?, expires_at = ?", false, until).Where("id IN (?)", bun.List(ids)))
}

func (t WebhookDeliveries) ids(webhookID string, delivered bool) *bun.SelectQuery {
	return t.h.reader.NewSelect().Table("webhook_deliveries").Column("id").
		Where("webhook_id = ? AND delivered = ?", webhookID, delivered)
}

// GiveUp takes a webhook's deliveries out of the outbox. Those under way find out for themselves.
func (t WebhookDeliveries) GiveUp(ctx context.Context, webhookID string) error {
	waiting := t.h.writer.NewSelect().Table("outbox").Column("id").Where("id IN (?)", t.ids(webhookID, false))
	return t.h.exec(ctx, t.h.writer.NewDelete().Table("outbox").Where("id IN (?)", t.h.unlessLocked(waiting)))
}

func (t WebhookDeliveries) deleteOf(ctx context.Context, webhookID string) error {
	if err := t.GiveUp(ctx, webhookID); err != nil {
		return err
	}
	return t.h.exec(ctx, t.h.writer.NewDelete().Table("webhook_deliveries").Where("webhook_id = ?", webhookID))
}

// TrimDeliveries deletes all but a webhook's newest deliveries of one sort, and says how many.
func (db *DB) TrimDeliveries(ctx context.Context, webhookID string, delivered bool, keep int) (trimmed int, err error) {
	var edge []string
	err = db.scan(ctx,
		db.WebhookDeliveries().ids(webhookID, delivered).OrderExpr("id DESC").Limit(1).Offset(int64(keep)), &edge)
	if err != nil || len(edge) == 0 {
		return 0, err
	}
	err = db.inBatches(ctx, func(ctx context.Context, tx Handle) (int64, error) {
		var ids []string
		err := tx.scan(ctx, tx.unlessLocked(
			tx.WebhookDeliveries().ids(webhookID, delivered).Where("id <= ?", edge[0]).Limit(sweepBatch)), &ids)
		if err != nil || len(ids) == 0 {
			return 0, err
		}
		waiting := tx.unlessLocked(tx.Outbox().ids(ids...))
		if err := tx.exec(ctx, tx.writer.NewDelete().Table("outbox").Where("id IN (?)", waiting)); err != nil {
			return 0, err
		}
		trimmed += len(ids)
		return tx.count(ctx, tx.writer.NewDelete().Table("webhook_deliveries").Where("id IN (?)", bun.List(ids)))
	})
	return trimmed, err
}
