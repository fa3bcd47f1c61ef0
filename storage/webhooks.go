package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// Webhook is a URL to which audit events are posted.
//
// Each field with a flag tag declares an option; package option explains the tags. A new option is tagged bun:"-",
// which stores it in the options column.
type Webhook struct {
	bun.BaseModel `bun:"table:webhooks"`

	ID       string   `bun:",pk" json:"id" flag:"id" is:"fixed required" label:"Id" doc:"The webhook ID, such as crm. Up to 64 lower-case letters, digits, dots, dashes and underscores."`
	URL      string   `json:"url" flag:"url" is:"required" label:"URL" doc:"The URL to which events are posted."`
	Events   WordList `json:"events" flag:"event" label:"Events" unset:"All" doc:"The event types to send, such as login.failed, or patterns such as user.*. The default is all events."`
	Disabled bool     `json:"disabled" flag:"disabled" label:"Disabled" doc:"Stop sending. Events that happen while the webhook is disabled are never sent."`
	// Secret carries a plain secret to or from the registry. It is never stored.
	Secret string `bun:"-" json:"secret" flag:"secret-file" is:"secret" label:"Your own secret" doc:"A signing secret to use instead of a generated one: whsec_ followed by the base64 of 24 to 64 random bytes."`
	// Headers carries plain headers to the registry, which stores SealedHeaders instead.
	Headers string `bun:"-" json:"headers" flag:"header-file" is:"secret multiline removable" label:"Extra headers" doc:"Request headers that the receiver needs, such as Authorization: Bearer TOKEN, with one on each line. They are stored encrypted, and their values are never shown again."`

	// These are not options, but are stored with them.
	SealedHeaders []byte   `bun:"-" json:"sealed_headers"`
	HeaderNames   []string `bun:"-" json:"header_names"`
	// GoneAt is when a 410 response disabled the webhook. It is zero once the webhook is enabled again.
	GoneAt Timestamp `bun:"-" json:"gone_at"`
	// SecretRotatedAt is zero unless the current secret came from a rotation.
	SecretRotatedAt Timestamp `bun:"-" json:"secret_rotated_at"`

	Options optionsColumn
	SigningKeys
	CreatedAt Timestamp
}

// SigningKeys sign the requests of a webhook or a hook. The previous key, OldSealed, also signs until OldUntil.
type SigningKeys struct {
	Sealed    []byte
	OldSealed []byte `bun:",nullzero"`
	OldUntil  Timestamp
}

// AfterScanRow is a hook that bun calls.
func (w *Webhook) AfterScanRow(context.Context) error { return w.Options.decode(w) }

type Webhooks struct{ h Handle }

func (h Handle) Webhooks() Webhooks { return Webhooks{h} }

// All returns every webhook, sorted by ID.
func (t Webhooks) All(ctx context.Context) (all []*Webhook, err error) {
	err = t.h.scan(ctx, t.h.reader.NewSelect().Model(&all).Order("id"))
	return all, err
}

func (t Webhooks) ByID(ctx context.Context, id string) (*Webhook, error) {
	found := new(Webhook)
	return found, t.h.scan(ctx, t.h.reader.NewSelect().Model(found).Where("id = ?", id))
}

// Insert stores a new webhook, or returns ErrDuplicate.
func (t Webhooks) Insert(ctx context.Context, hook *Webhook) error {
	// A deleted webhook with the same ID can leave deliveries behind, if an event committed just after the deletion.
	if err := t.h.WebhookDeliveries().deleteOf(ctx, hook.ID); err != nil {
		return err
	}
	if err := hook.Options.encode(hook); err != nil {
		return err
	}
	return t.h.exec(ctx, t.h.writer.NewInsert().Model(hook).Returning("NULL"))
}

func (t Webhooks) Update(ctx context.Context, hook *Webhook) error {
	if err := hook.Options.encode(hook); err != nil {
		return err
	}
	return t.h.execOrNotFound(ctx, t.h.writer.NewUpdate().Model(hook).WherePK())
}

// Delete removes a webhook and its deliveries, including those that this transaction queues later.
func (t Webhooks) Delete(ctx context.Context, id string) error {
	t.h.BeforeCommit(func(ctx context.Context) error { return t.h.WebhookDeliveries().deleteOf(ctx, id) })
	return t.h.execOrNotFound(ctx, t.h.writer.NewDelete().Table("webhooks").Where("id = ?", id))
}
