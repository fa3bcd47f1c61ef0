package manifest

import (
	"context"
	"slices"
	"strings"

	"github.com/latchkey/latchkey/internal/access/webhook"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/option"
	"github.com/latchkey/latchkey/storage"
)

var webhookSection = &section{
	name: "webhooks", noun: "webhook", hasSecrets: true,
	keys: keysOf(withSuggestions(webhook.Options, "events", eventPatterns())),
	open: func(t Target) store { return webhookStore{&webhook.Registry{DB: t.DB, Vault: t.Vault}} },
}

func eventPatterns() []string {
	patterns := []string{"*"}
	for _, action := range audit.Actions {
		subject, _, _ := strings.Cut(string(action), ".")
		patterns = append(patterns, subject+".*", string(action))
	}
	slices.Sort(patterns)
	return slices.Compact(patterns)
}

type webhookStore struct{ webhooks *webhook.Registry }

func (s webhookStore) list(ctx context.Context) (items []item, err error) {
	all, err := s.webhooks.List(ctx)
	for _, hook := range all {
		items = append(items, item{hook.ID, option.ValuesOf(webhook.Options, hook)})
	}
	return items, err
}

func (s webhookStore) put(ctx context.Context, wanted item, stored *item) (secret secretChange, err error) {
	hook := new(storage.Webhook)
	wanted.values.PutInto(hook, webhook.Options)
	values := option.ValuesOf(webhook.Options, hook)
	if stored == nil {
		created, err := s.webhooks.Create(ctx, actor.CommandLine, values)
		return secretChange{generated: created.Secret}, err
	}
	if hook.Secret != "" {
		same, err := s.webhooks.HasSecret(ctx, wanted.id, hook.Secret)
		if err != nil {
			return secret, err
		}
		secret.replaced = !same
	}
	_, err = s.webhooks.Update(ctx, actor.CommandLine, wanted.id, values)
	return secret, err
}

func (s webhookStore) remove(ctx context.Context, id string) error {
	return s.webhooks.Delete(ctx, actor.CommandLine, id)
}
