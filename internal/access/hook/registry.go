// Package hook asks an operator's service before Latchkey issues a token or creates an account. The service can add
// claims, or refuse. Requests are signed as webhooks are.
package hook

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/webhook"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/option"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/rotation"
	"github.com/latchkey/latchkey/internal/platform/set"
	"github.com/latchkey/latchkey/keys"
	"github.com/latchkey/latchkey/storage"
)

// The events on which a hook can run.
const (
	OnToken  = "token"
	OnSignup = "signup"
)

const maxHooks, maxClients = 20, 100

// Options are the fields of a hook that an operator can set.
var Options = option.Of[storage.Hook]()

// firstPartyClients are the client IDs of the JSON APIs' tokens.
var firstPartyClients = []string{
	"latchkey-standard", "latchkey-session", "latchkey-rbac", "latchkey-spring", "latchkey-minimal",
}

// Registry reads and changes hooks. A change needs every permission, because a hook learns about every user, can lock
// them all out, and can reach the private network.
type Registry struct {
	DB *storage.DB
	// Vault is needed only to store or compare a secret.
	Vault *keys.Vault
}

func signerOf(vault *keys.Vault, hook *storage.Hook) webhook.Signer {
	return webhook.Signer{Vault: vault, Keys: &hook.SigningKeys, Owner: "secret of the hook " + hook.ID}
}

// HasSecret reports whether the secret is a hook's current one.
func (r *Registry) HasSecret(hook *storage.Hook, secret string) bool {
	return signerOf(r.Vault, hook).HasSecret(secret)
}

// List returns every hook, sorted by ID.
func (r *Registry) List(ctx context.Context) ([]*storage.Hook, error) { return r.DB.Hooks().All(ctx) }

func (r *Registry) Get(ctx context.Context, id string) (*storage.Hook, error) {
	return find(ctx, r.DB.Handle, id)
}

func find(ctx context.Context, h storage.Handle, id string) (*storage.Hook, error) {
	all, err := h.Hooks().All(ctx)
	if at := slices.IndexFunc(all, func(hook *storage.Hook) bool { return hook.ID == id }); at >= 0 {
		return all[at], nil
	}
	return nil, cmp.Or(err, error(refusal.New(refusal.NotFound, "There is no hook "+refusal.Quote(id))))
}

// change runs work under the lock on all hooks, and records the event that it returns. If there is one, change returns
// only when every replica has the new hooks.
func (r *Registry) change(
	ctx context.Context, by actor.Actor, work func(context.Context, storage.Handle) (audit.Event, error),
) error {
	if err := role.Require(by, role.ToManageHooks...); err != nil {
		return err
	}
	var event audit.Event
	err := r.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		if err := tx.Lock(ctx, "hooks"); err != nil {
			return err
		}
		catalog, err := role.Load(ctx, tx)
		if err == nil {
			err = catalog.RequireCurrent(ctx, tx, by)
		}
		if err == nil {
			event, err = work(ctx, tx)
		}
		if err != nil || event.Action == "" {
			return err
		}
		return audit.Record(ctx, tx, event)
	})
	if err == nil && event.Action != "" {
		r.DB.AwaitCaches()
	}
	return err
}

// setOptions applies the values to a hook, and reports every invalid option.
func setOptions(ctx context.Context, tx storage.Handle, hook *storage.Hook, values option.Values) error {
	if err := values.Check(Options); err != nil {
		return err
	}
	before := *hook
	if values.PutInto(hook, Options); before.ID != "" && hook.ID != before.ID {
		return refusal.New(refusal.Invalid, "A hook's id cannot be changed")
	}
	var problems refusal.Fields
	if !option.IsID(hook.ID) {
		problems.Add("id", option.IDRule)
	}
	if hook.On != OnToken && hook.On != OnSignup {
		problems.Add("on", "A hook runs on token or on signup")
	}
	problems.Add("url", webhook.URLProblem(hook.URL))
	problems.Add("secret", webhook.SecretProblem(hook.Secret))
	switch {
	case hook.On == OnSignup && len(hook.Clients) > 0:
		problems.Add("clients", "A sign-up belongs to no client, so only a token hook can name clients")
	case len(hook.Clients) > maxClients:
		problems.Add("clients", fmt.Sprintf("A hook can name at most %d clients", maxClients))
	default:
		// A misspelt ID would let that client's tokens pass unasked.
		for _, id := range set.Without(hook.Clients, slices.Concat(before.Clients, firstPartyClients)) {
			problem, err := clientProblem(ctx, tx, id)
			if err != nil {
				return err
			}
			problems.Add("clients", problem)
		}
	}
	return problems.Err()
}

func clientProblem(ctx context.Context, tx storage.Handle, id string) (string, error) {
	unknown := "There is no client " + refusal.Quote(id) + ". The JSON API is " + firstPartyClients[0]
	if !client.IsID(id) {
		return unknown, nil
	}
	switch c, err := tx.Clients().ByID(ctx, id); {
	case errors.Is(err, storage.ErrNotFound):
		return unknown, nil
	case err == nil && client.GetsNoTokens(c):
		return "The client " + id + " gets no tokens, so the hook would never run for it", nil
	default:
		return "", err
	}
}

// Create adds a hook. If it generates the secret, the result's Secret has it.
func (r *Registry) Create(ctx context.Context, by actor.Actor, values option.Values) (*storage.Hook, error) {
	hook := new(storage.Hook)
	return hook, r.change(ctx, by, func(ctx context.Context, tx storage.Handle) (event audit.Event, _ error) {
		*hook = storage.Hook{CreatedAt: storage.Now()}
		if err := setOptions(ctx, tx, hook, values); err != nil {
			return event, err
		}
		switch all, err := tx.Hooks().All(ctx); {
		case err != nil:
			return event, err
		case slices.ContainsFunc(all, func(other *storage.Hook) bool { return other.ID == hook.ID }):
			return event, refusal.Taken("id", "There is a hook "+refusal.Quote(hook.ID)+" already")
		case len(all) >= maxHooks:
			return event, refusal.Newf(refusal.Conflict, "There can be at most %d hooks", maxHooks)
		}
		chosen := hook.Secret
		if hook.Secret = ""; chosen == "" {
			hook.Secret = webhook.NewSecret()
		}
		if _, err := signerOf(r.Vault, hook).ReplaceSecret(cmp.Or(chosen, hook.Secret), 0); err != nil {
			return event, err
		}
		return audit.Event{Action: audit.HookCreated, Detail: hook.ID}, tx.Hooks().Insert(ctx, hook)
	})
}

// Update changes a hook. If the values have a new secret, the old one also signs for a day.
func (r *Registry) Update(
	ctx context.Context, by actor.Actor, id string, values option.Values,
) (hook *storage.Hook, err error) {
	err = r.change(ctx, by, func(ctx context.Context, tx storage.Handle) (event audit.Event, err error) {
		if hook, err = find(ctx, tx, id); err != nil {
			return event, err
		}
		before := *hook
		if err := setOptions(ctx, tx, hook, values); err != nil {
			return event, err
		}
		if hook.Secret != "" {
			if replaced, err := signerOf(r.Vault, hook).ReplaceSecret(hook.Secret, rotation.DefaultOverlap); replaced {
				hook.SecretRotatedAt = 0
			} else if hook.Secret = ""; err != nil {
				return event, err
			}
		}
		changed := option.Changed(Options, &before, hook)
		if hook.Secret = ""; len(changed) == 0 {
			return event, nil
		}
		after := *hook
		before.URL, after.URL = webhook.OriginOf(before.URL), webhook.OriginOf(after.URL)
		event = audit.Event{Action: audit.HookUpdated, Detail: option.DescribeEdit(id, changed, &before, &after)}
		return event, tx.Hooks().Update(ctx, hook)
	})
	return hook, err
}

// RotateSecret generates a secret and returns it in the result's Secret. The old secret also signs during the overlap.
func (r *Registry) RotateSecret(
	ctx context.Context, by actor.Actor, id string, overlap time.Duration,
) (hook *storage.Hook, err error) {
	if err := rotation.CheckOverlap(overlap); err != nil {
		return nil, err
	}
	err = r.change(ctx, by, func(ctx context.Context, tx storage.Handle) (event audit.Event, err error) {
		if hook, err = find(ctx, tx, id); err != nil {
			return event, err
		}
		hook.Secret, hook.SecretRotatedAt = webhook.NewSecret(), storage.Now()
		if _, err := signerOf(r.Vault, hook).ReplaceSecret(hook.Secret, overlap); err != nil {
			return event, err
		}
		return audit.Event{Action: audit.HookSecretRotated, Detail: id}, tx.Hooks().Update(ctx, hook)
	})
	return hook, err
}

func (r *Registry) Delete(ctx context.Context, by actor.Actor, id string) error {
	return r.change(ctx, by, func(ctx context.Context, tx storage.Handle) (event audit.Event, _ error) {
		if _, err := find(ctx, tx, id); err != nil {
			return event, err
		}
		return audit.Event{Action: audit.HookDeleted, Detail: id}, tx.Hooks().Delete(ctx, id)
	})
}
