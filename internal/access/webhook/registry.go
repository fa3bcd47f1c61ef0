package webhook

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"net/url"
	"slices"
	"time"

	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/option"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/rotation"
	"github.com/latchkey/latchkey/keys"
	"github.com/latchkey/latchkey/storage"
)

// Registry reads and changes webhooks. A change needs every permission, because a webhook receives the whole audit log,
// keeps running after its creator has left, and can reach the private network.
type Registry struct {
	DB *storage.DB
	// Vault is needed only to store or compare a secret, and for Test.
	Vault *keys.Vault
}

func find(ctx context.Context, h storage.Handle, id string) (*storage.Webhook, error) {
	unknown := refusal.New(refusal.NotFound, "There is no webhook "+refusal.Quote(id))
	if !option.IsID(id) {
		return nil, unknown
	}
	hook, err := h.Webhooks().ByID(ctx, id)
	if errors.Is(err, storage.ErrNotFound) {
		return nil, unknown
	}
	return hook, err
}

// List returns every webhook, ordered by ID.
func (r *Registry) List(ctx context.Context) ([]*storage.Webhook, error) {
	return r.DB.Webhooks().All(ctx)
}

func (r *Registry) Get(ctx context.Context, id string) (*storage.Webhook, error) {
	return find(ctx, r.DB.Handle, id)
}

// change checks the actor's permissions, and runs work in a transaction that holds the lock on all webhooks.
func (r *Registry) change(ctx context.Context, by actor.Actor, work func(context.Context, storage.Handle) error) error {
	if err := role.Require(by, role.ToManageWebhooks...); err != nil {
		return err
	}
	return r.DB.InLongTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		if err := tx.Lock(ctx, "webhooks"); err != nil {
			return err
		}
		catalog, err := role.Load(ctx, tx)
		if err != nil {
			return err
		}
		if err := catalog.RequireCurrent(ctx, tx, by); err != nil {
			return err
		}
		return work(ctx, tx)
	})
}

// Create adds a webhook. If it generates the secret, the result's Secret has it.
func (r *Registry) Create(ctx context.Context, by actor.Actor, values option.Values) (*storage.Webhook, error) {
	hook := new(storage.Webhook)
	return hook, r.change(ctx, by, func(ctx context.Context, tx storage.Handle) error {
		*hook = storage.Webhook{CreatedAt: storage.Now()}
		if err := setOptions(hook, values); err != nil {
			return err
		}
		switch rows, err := tx.Webhooks().All(ctx); {
		case err != nil:
			return err
		case slices.ContainsFunc(rows, func(row *storage.Webhook) bool { return row.ID == hook.ID }):
			return refusal.Taken("id", "There is a webhook "+refusal.Quote(hook.ID)+" already")
		case len(rows) >= maxWebhooks:
			return refusal.Newf(refusal.Conflict, "There can be at most %d webhooks", maxWebhooks)
		}
		if err := updateHeaders(r.Vault, hook, values); err != nil {
			return err
		}
		chosen := hook.Secret
		if hook.Secret = ""; chosen == "" {
			hook.Secret = NewSecret()
		}
		if _, err := replaceKey(r.Vault, hook, cmp.Or(chosen, hook.Secret), 0); err != nil {
			return err
		}
		// The event is recorded first so that the new webhook does not get it: its receiver has no secret yet.
		if err := audit.Record(ctx, tx, audit.Event{Action: audit.WebhookCreated, Detail: hook.ID}); err != nil {
			return err
		}
		return tx.Webhooks().Insert(ctx, hook)
	})
}

// Update changes a webhook. If the values have a new secret, the old one also signs for a day.
func (r *Registry) Update(
	ctx context.Context, by actor.Actor, id string, values option.Values,
) (hook *storage.Webhook, err error) {
	err = r.change(ctx, by, func(ctx context.Context, tx storage.Handle) error {
		if hook, err = find(ctx, tx, id); err != nil {
			return err
		}
		before := *hook
		if err := setOptions(hook, values); err != nil {
			return err
		}
		if hook.Disabled != before.Disabled {
			hook.GoneAt = 0
		}
		var rotated bool
		if hook.Secret != "" {
			if rotated, err = replaceKey(r.Vault, hook, hook.Secret, rotation.DefaultOverlap); err != nil {
				return err
			}
		}
		if err := updateHeaders(r.Vault, hook, values); err != nil {
			return err
		}
		changed := option.Filter(Options, func(o option.Option) bool {
			if o.Name == HeadersOption {
				return !bytes.Equal(before.SealedHeaders, hook.SealedHeaders)
			}
			return (o.Kind != option.Secret || rotated) && !slices.Equal(o.Get(before), o.Get(hook))
		})
		if hook.Secret = ""; len(changed) == 0 {
			return nil
		}
		detail := option.DescribeEdit(id, changed, withoutPath(before), withoutPath(*hook))
		return save(ctx, tx, hook, audit.Event{Action: audit.WebhookUpdated, Detail: detail})
	})
	return hook, err
}

func withoutPath(hook storage.Webhook) *storage.Webhook {
	hook.URL = OriginOf(hook.URL)
	return &hook
}

// OriginOf cuts a URL down for the audit log, because many receivers put a credential in the path.
func OriginOf(location string) string {
	parsed, err := url.Parse(location)
	if err != nil {
		return ""
	}
	return parsed.Scheme + "://" + parsed.Host
}

func save(ctx context.Context, tx storage.Handle, hook *storage.Webhook, event audit.Event) error {
	if err := tx.Webhooks().Update(ctx, hook); err != nil {
		return err
	}
	if hook.Disabled {
		if err := tx.WebhookDeliveries().CancelPending(ctx, hook.ID); err != nil {
			return err
		}
	}
	return audit.Record(ctx, tx, event)
}

// RotateSecret generates a secret and returns it in the result's Secret. The old secret also signs during the overlap.
func (r *Registry) RotateSecret(
	ctx context.Context, by actor.Actor, id string, overlap time.Duration,
) (hook *storage.Webhook, err error) {
	if err := rotation.CheckOverlap(overlap); err != nil {
		return nil, err
	}
	err = r.change(ctx, by, func(ctx context.Context, tx storage.Handle) error {
		if hook, err = find(ctx, tx, id); err != nil {
			return err
		}
		hook.Secret = NewSecret()
		if _, err := replaceKey(r.Vault, hook, hook.Secret, overlap); err != nil {
			return err
		}
		hook.SecretRotatedAt = storage.Now()
		return save(ctx, tx, hook, audit.Event{Action: audit.WebhookSecretRotated, Detail: id})
	})
	return hook, err
}

// Delete removes a webhook and all of its deliveries, including the pending ones.
func (r *Registry) Delete(ctx context.Context, by actor.Actor, id string) error {
	return r.change(ctx, by, func(ctx context.Context, tx storage.Handle) error {
		if _, err := find(ctx, tx, id); err != nil {
			return err
		}
		if err := tx.Webhooks().Delete(ctx, id); err != nil {
			return err
		}
		return audit.Record(ctx, tx, audit.Event{Action: audit.WebhookDeleted, Detail: id})
	})
}
