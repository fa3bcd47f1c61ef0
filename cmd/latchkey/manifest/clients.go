package manifest

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/platform/option"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

var clientSection = &section{
	name: "clients", noun: "client", keys: clientKeys(),
	open: func(t Target) store { return &clientStore{db: t.DB, clients: client.NewRegistry(t.DB)} },
	defaults: func(i item) option.Values {
		values := clientValues(client.Defaults(i.text("type")))
		values["type"] = nil
		return values
	},
}

func clientKeys() (keys []key) {
	forms := map[client.Kind]form{
		client.Switch: formSwitch, client.GrantList: formWords, client.ScopeList: formWords, client.WordList: formList,
		client.URIList: formList, client.LineList: formList, client.KeySet: formJSON, client.Secret: formSecret,
		client.Duration: formDuration,
	}
	for _, o := range client.Options {
		if own := keysOf(o.Flag, o.Name, forms[o.Kind], o.Help); o.Fixed {
			keys = append(own, keys...)
		} else {
			keys = append(keys, own...)
		}
	}
	grants := slices.Concat(view.All(client.Grants, client.ShortGrant),
		[]string{client.GrantDevice, client.GrantExchange})
	return offering(keys, map[string][]string{"type": client.Types, "grants": grants})
}

func clientValues(c *storage.Client) option.Values {
	values := option.Values{}
	for _, o := range client.Shown {
		values[o.Name] = o.Get(c)
	}
	values["grants"] = view.All(c.Grants, client.ShortGrant)
	return values
}

var errDeleted = refusal.InvalidField("client_id",
	"It was deleted, and an id is never used again: give it another, or take it out of the file")

// clientStore does not see the clients that registered themselves, so it cannot delete one.
type clientStore struct {
	db      *storage.DB
	clients *client.Registry
	// hashes are those of the secrets, as of the last list.
	hashes map[string][]byte
}

func (s *clientStore) list(ctx context.Context) (items []item, err error) {
	all, err := s.clients.List(ctx)
	s.hashes = map[string][]byte{}
	for _, c := range all {
		items, s.hashes[c.ID] = append(items, item{c.ID, clientValues(c)}), c.SecretHash
	}
	return items, err
}

func (s *clientStore) put(ctx context.Context, wanted item, stored *item) (secret secretChange, err error) {
	preview, err := client.Preview(client.Values(wanted.values))
	if err != nil {
		return secret, err
	}
	if stored == nil {
		if deleted, err := s.db.Clients().WasDeleted(ctx, wanted.id); err != nil || deleted {
			return secret, cmp.Or(err, errDeleted)
		}
		_, secret.generated, err = s.clients.Create(ctx, client.Values(wanted.values))
		return secret, err
	}
	values, chosen := clientValues(preview), wanted.text("client_secret")
	secret.replaced = chosen != "" && !client.SecretMatches(s.hashes[wanted.id], []byte(chosen))
	if !secret.replaced && maps.EqualFunc(values, stored.values, slices.Equal) {
		return secret, nil
	}
	values["client_secret"] = wanted.values["client_secret"]
	_, secret.generated, err = s.clients.Update(ctx, wanted.id, client.Values(values))
	return secret, err
}

func (s *clientStore) remove(ctx context.Context, id string) error { return s.clients.Delete(ctx, id) }
