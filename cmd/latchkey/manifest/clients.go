package manifest

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/platform/option"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

var clientSection = &section{
	name: "clients", noun: "client", keys: keysOf(client.Options),
	open: func(t Target) store { return &clientStore{db: t.DB, clients: client.NewRegistry(t.DB)} },
	defaults: func(i item) option.Values {
		values := option.ValuesOf(client.Options, client.Defaults(i.values.Text("type")))
		values["type"] = nil
		return values
	},
}

var errDeleted = refusal.InvalidField("client_id",
	"It was deleted, and an id is never used again: give it another, or take it out of the file")

// clientStore does not list self-registered clients, so --prune never deletes one.
type clientStore struct {
	db      *storage.DB
	clients *client.Registry
	// hashes has the clients' secret hashes from the last call of list.
	hashes map[string][]byte
}

func (s *clientStore) list(ctx context.Context) (items []item, err error) {
	all, err := s.clients.List(ctx)
	s.hashes = map[string][]byte{}
	for _, c := range all {
		items, s.hashes[c.ID] = append(items, item{c.ID, option.ValuesOf(client.Options, c)}), c.SecretHash
	}
	return items, err
}

func (s *clientStore) put(ctx context.Context, wanted item, stored *item) (secret secretChange, err error) {
	preview, err := client.Preview(wanted.values)
	if err != nil {
		return secret, err
	}
	if stored == nil {
		if deleted, err := s.db.Clients().WasDeleted(ctx, wanted.id); err != nil || deleted {
			return secret, cmp.Or(err, errDeleted)
		}
		_, secret.generated, err = s.clients.Create(ctx, wanted.values)
		return secret, err
	}
	values, chosen := option.ValuesOf(client.Options, preview), wanted.values.Text("client_secret")
	secret.replaced = chosen != "" && !client.SecretMatches(s.hashes[wanted.id], []byte(chosen))
	if !secret.replaced && maps.EqualFunc(values, stored.values, slices.Equal) {
		return secret, nil
	}
	values["client_secret"] = wanted.values["client_secret"]
	_, secret.generated, err = s.clients.Update(ctx, wanted.id, values)
	return secret, err
}

func (s *clientStore) remove(ctx context.Context, id string) error { return s.clients.Delete(ctx, id) }
