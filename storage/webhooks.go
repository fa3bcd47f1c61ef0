package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// Webhook is a URL that is told of events.
type Webhook struct {
	bun.BaseModel `bun:"table:webhooks"`

	ID  string `bun:",pk"`
	URL string
	// Events are patterns. With none, it gets all.
	Events   Words
	Disabled bool
	// Sealed is its secret. The one before signs too, until OldUntil.
	Sealed    []byte
	OldSealed []byte `bun:",nullzero"`
	OldUntil  Instant
	CreatedAt Instant
}

// Webhooks is the table of webhooks.
type Webhooks struct{ h Handle }

// Webhooks returns the table.
func (h Handle) Webhooks() Webhooks { return Webhooks{h} }

// All returns every webhook in the order of their ids.
func (t Webhooks) All(ctx context.Context) (all []*Webhook, err error) {
	err = t.h.scan(ctx, t.h.reader.NewSelect().Model(&all).Order("id"))
	return all, err
}

// ByID finds a webhook.
func (t Webhooks) ByID(ctx context.Context, id string) (*Webhook, error) {
	found := new(Webhook)
	return found, t.h.scan(ctx, t.h.reader.NewSelect().Model(found).Where("id = ?", id))
}

// Insert stores a new webhook, or returns ErrDuplicate.
func (t Webhooks) Insert(ctx context.Context, hook *Webhook) error {
	// An event may have committed just after a namesake's deletion.
	if err := t.h.WebhookDeliveries().deleteOf(ctx, hook.ID); err != nil {
		return err
	}
	return t.h.exec(ctx, t.h.writer.NewInsert().Model(hook).Returning("NULL"))
}

// Update writes a webhook.
func (t Webhooks) Update(ctx context.Context, hook *Webhook) error {
	return t.h.change(ctx, t.h.writer.NewUpdate().Model(hook).WherePK())
}

// Delete removes a webhook and its deliveries, also those that this transaction has yet to queue.
func (t Webhooks) Delete(ctx context.Context, id string) error {
	t.h.BeforeCommit(func(ctx context.Context) error { return t.h.WebhookDeliveries().deleteOf(ctx, id) })
	return t.h.change(ctx, t.h.writer.NewDelete().Table("webhooks").Where("id = ?", id))
}
