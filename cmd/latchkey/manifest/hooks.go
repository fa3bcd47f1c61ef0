package manifest

import (
	"bytes"
	"context"

	"github.com/latchkey/latchkey/internal/access/hook"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/option"
	"github.com/latchkey/latchkey/storage"
)

var hookSection = &section{
	name: "hooks", noun: "hook", hasSecrets: true,
	keys:     keysOf(withSuggestions(hook.Options, "on", []string{hook.OnToken, hook.OnSignup})),
	open:     func(t Target) store { return hookStore{&hook.Registry{DB: t.DB, Vault: t.Vault}} },
	isUnused: func(items []item) bool { return len(items) == 0 },
}

type hookStore struct{ hooks *hook.Registry }

func (s hookStore) list(ctx context.Context) (items []item, err error) {
	all, err := s.hooks.List(ctx)
	for _, h := range all {
		items = append(items, item{id: h.ID, values: option.ValuesOf(hook.Options, h)})
	}
	return items, err
}

func (s hookStore) put(ctx context.Context, wanted item, stored *item) (result putResult, err error) {
	described := new(storage.Hook)
	wanted.values.PutInto(described, hook.Options)
	values := option.ValuesOf(hook.Options, described)
	if stored == nil {
		created, err := s.hooks.Create(ctx, actor.CommandLine, values)
		return putResult{generatedSecret: created.Secret}, err
	}
	before, err := s.hooks.Get(ctx, wanted.id)
	if err != nil {
		return result, err
	}
	after, err := s.hooks.Update(ctx, actor.CommandLine, wanted.id, values)
	if err == nil && !bytes.Equal(before.Sealed, after.Sealed) {
		result.secretReplaced, result.warnings = true, rotationWarnings(before.SecretRotatedAt)
	}
	return result, err
}

func (s hookStore) remove(ctx context.Context, id string) error {
	return s.hooks.Delete(ctx, actor.CommandLine, id)
}
