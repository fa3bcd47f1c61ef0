// Package client validates, stores and caches OAuth clients. It stores only the hashes of their secrets.
package client

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/internal/platform/listfilter"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/revocation"
	"github.com/latchkey/latchkey/internal/platform/rotation"
	"github.com/latchkey/latchkey/internal/platform/set"
	"github.com/latchkey/latchkey/storage"
)

// ReservedPrefix starts the client IDs of the server's own sessions: those of the browser and the JSON APIs.
const ReservedPrefix = "latchkey-"

func IsReserved(id string) bool { return strings.HasPrefix(strings.ToLower(id), ReservedPrefix) }

// DisplayName returns a readable name for a reserved client ID. It returns any other ID unchanged.
func DisplayName(id string) i18n.Text {
	switch name, reserved := strings.CutPrefix(id, ReservedPrefix); {
	case id == revocation.BrowserClientID:
		return i18n.T("session_name.browser")
	case name == "standard" && reserved:
		return i18n.T("session_name.api")
	case reserved:
		return i18n.T("session_name.compatible_api").With("api", name)
	}
	return i18n.Verbatim(id)
}

// Registry reads and changes clients.
type Registry struct {
	db *storage.DB

	mu sync.RWMutex
	// Only clients that exist get an entry, so that requests with made-up IDs cannot fill the map.
	cached    map[string]*storage.Cache[*storage.Client]
	workloads storage.Cache[[]*storage.Client]
	byOrigin  storage.Cache[clientsByOrigin]
	listed    listedCache

	onlyOrgApp       storage.Cache[*storage.Client]
	acceptingAPIKeys storage.Cache[[]*storage.Client]
}

// maxCached limits the cache, because anyone may be able to register a client.
const maxCached = 4096

func NewRegistry(db *storage.DB) *Registry {
	return &Registry{db: db, cached: map[string]*storage.Cache[*storage.Client]{}}
}

func errUnknown(id string) error {
	return refusal.New(refusal.NotFound, "There is no client "+refusal.Quote(id))
}

// Get returns a client from a cache that is at most a second old. The caller must not change the client.
func (r *Registry) Get(ctx context.Context, id string) (*storage.Client, error) {
	r.mu.RLock()
	cache, known := r.cached[id]
	r.mu.RUnlock()
	if !known {
		if idProblem(id) != "" && !IsSelfRegistered(id) {
			return nil, errUnknown(id)
		}
		cache = new(storage.Cache[*storage.Client])
	}
	client, err := cache.Get(ctx, func(ctx context.Context) (*storage.Client, error) {
		if IsSelfRegistered(id) {
			return r.loadRegistered(ctx, id)
		}
		return r.db.Clients().ByID(ctx, id)
	})
	if errors.Is(err, storage.ErrNotFound) {
		return nil, errUnknown(id)
	}
	if err == nil && !known {
		r.mu.Lock()
		if len(r.cached) >= maxCached {
			clear(r.cached)
		}
		r.cached[strings.Clone(id)] = cache
		r.mu.Unlock()
	}
	return client, err
}

// GetManaged is like Get, but refuses a self-registered client.
func (r *Registry) GetManaged(ctx context.Context, id string) (*storage.Client, error) {
	if IsSelfRegistered(id) {
		return nil, refusal.New(refusal.NotFound, "That client registered itself: `latchkey registration list` has it")
	}
	return r.Get(ctx, id)
}

// Reload is like Get, but skips the cache. Use it for a client that has just been stored.
func (r *Registry) Reload(ctx context.Context, id string) (*storage.Client, error) {
	r.mu.Lock()
	delete(r.cached, id)
	r.mu.Unlock()
	return r.Get(ctx, id)
}

// Workloads returns the clients that authenticate with a JWT of this issuer and subject.
func (r *Registry) Workloads(ctx context.Context, issuer, subject string) (found []*storage.Client, err error) {
	all, err := r.workloads.Get(ctx, r.db.Clients().Workloads)
	for _, c := range all {
		if c.WorkloadIssuer == issuer && c.WorkloadSubject == subject {
			found = append(found, c)
		}
	}
	return found, err
}

// AcceptingAPIKeys returns the APIs that accept API keys, from a cache that is at most a second old.
func (r *Registry) AcceptingAPIKeys(ctx context.Context) ([]*storage.Client, error) {
	return r.acceptingAPIKeys.Get(ctx, r.db.Clients().AcceptingAPIKeys)
}

// List returns every client that an operator has created.
func (r *Registry) List(ctx context.Context) ([]*storage.Client, error) {
	return r.db.Clients().All(ctx)
}

// Search returns a page of the clients that List returns, and the cursor of the next page, or "".
func (r *Registry) Search(ctx context.Context, filter storage.ListFilter) ([]*storage.Client, string, error) {
	if err := listfilter.Validate(filter); err != nil {
		return nil, "", err
	}
	return r.db.Clients().Search(ctx, filter)
}

// Count counts the clients that List returns, up to limit.
func (r *Registry) Count(ctx context.Context, limit int) (int64, error) {
	return r.db.Clients().CountUpTo(ctx, limit)
}

// Create stores a new client. If it generates a secret, it returns it; the secret cannot be read again later.
func (r *Registry) Create(ctx context.Context, values Values) (client *storage.Client, secret string, err error) {
	if values, err = WithFetchedMetadata(ctx, values); err != nil {
		return nil, "", err
	}
	err = r.db.InTx(ctx, func(ctx context.Context, tx storage.Handle) (err error) {
		now := storage.Now()
		client = &storage.Client{CreatedAt: now, UpdatedAt: now}
		if secret, err = apply(ctx, tx, client, values); err != nil {
			return err
		}
		if err := authorizeChange(ctx, tx, client); err != nil {
			return err
		}
		if err := resolveOrg(ctx, tx, client); err != nil {
			return err
		}
		if err := tx.Clients().Insert(ctx, client); err != nil {
			return err
		}
		return audit.Record(ctx, tx, audit.Event{Action: audit.ClientCreated, ClientID: client.ID, OrgID: client.OrgID})
	})
	if errors.Is(err, storage.ErrDuplicate) {
		return nil, "", refusal.Taken("client_id",
			"The client id "+refusal.Quote(client.ID)+" is or was in use; choose another")
	}
	if err == nil && client.Type == TypeAPI && (!client.IsOpen() || client.APIKeys) {
		r.db.AwaitCaches() // The API's access rule also applies to other clients' tokens, and pages offer its keys.
	}
	return client, secret, err
}

// apply sets the values in a client and validates it. If the client now needs a secret, apply returns a new one.
func apply(ctx context.Context, tx storage.Handle, client *storage.Client, values Values) (secret string, err error) {
	before := *client
	if err := setOptions(client, values); err != nil {
		return "", err
	}
	if err := validate(client); err != nil {
		return "", err
	}
	err = cmp.Or(requireAddedRoles(ctx, tx, "required_roles", client.RequiredRoles, before.RequiredRoles),
		requireAddedRoles(ctx, tx, "map_roles", token.MappedRoles(client.MapRoles), token.MappedRoles(before.MapRoles)),
		requireOwnEntityID(ctx, tx, client))
	if err != nil {
		return "", err
	}
	return updateSecret(client, values.Text(secretOption), before.ID != "" && HasSecret(&before))
}

// requireAddedRoles refuses a misspelt role in an option. It checks only the roles that were added, so that a role that
// has since been deleted does not block other edits.
func requireAddedRoles(ctx context.Context, tx storage.Handle, option string, roles, before []string) error {
	added := set.Without(roles, before)
	if len(added) == 0 {
		return nil
	}
	return refusal.RenameFields(role.RequireExisting(ctx, tx, added), map[string]string{"roles": option})
}

// Update changes the given options under the row's lock, and leaves the others as they are. If the client now needs a
// secret, Update generates and returns one.
func (r *Registry) Update(ctx context.Context, id string, values Values) (*storage.Client, string, error) {
	values, err := WithFetchedMetadata(ctx, values)
	if err != nil {
		return nil, "", err
	}
	return r.UpdateFunc(ctx, id, func(*storage.Client) Values { return values })
}

// UpdateFunc is like Update, but computes the values from the locked client. A new metadata URL among them must have
// passed through WithFetchedMetadata.
func (r *Registry) UpdateFunc(
	ctx context.Context, id string, valuesFor func(*storage.Client) Values,
) (client *storage.Client, secret string, err error) {
	client, err = r.change(ctx, id, audit.ClientUpdated,
		func(ctx context.Context, tx storage.Handle, client *storage.Client) (err error) {
			values := withOrgID(client, valuesFor(client))
			if err := checkFixedOptions(client, values); err != nil {
				return err
			}
			secret, err = apply(ctx, tx, client, values)
			return err
		})
	return client, secret, err
}

// IsValidWith reports whether a stored client would still be valid with these values.
func IsValidWith(c *storage.Client, values Values) bool {
	edited := *c
	edited.Grants = slices.Clone(c.Grants)
	return setOptions(&edited, values) == nil && validate(&edited) == nil
}

// Preview returns the client that Create would store for the values, without a secret. It stores nothing.
func Preview(values Values) (*storage.Client, error) {
	c := new(storage.Client)
	if err := setOptions(c, values); err != nil {
		return nil, err
	}
	return c, validate(c)
}

// RotateSecret gives a client the chosen secret, or a generated one if chosen is "". The old secret keeps working for
// the overlap, so that the app can be redeployed without downtime.
func (r *Registry) RotateSecret(
	ctx context.Context, id, chosen string, overlap time.Duration,
) (client *storage.Client, secret string, err error) {
	if err := rotation.CheckOverlap(overlap); err != nil {
		return nil, "", err
	}
	client, err = r.change(ctx, id, audit.ClientSecretRotated,
		func(_ context.Context, _ storage.Handle, client *storage.Client) (err error) {
			client.OldSecretHash, client.OldSecretExpiresAt = nil, 0
			if overlap > 0 {
				client.OldSecretHash, client.OldSecretExpiresAt = client.SecretHash, storage.Now().Add(overlap)
			}
			client.SecretRotatedAt = storage.Now()
			secret, err = replaceSecret(client, chosen)
			return err
		})
	return client, secret, err
}

// Delete removes a client and ends its sessions. Its id is never reused.
func (r *Registry) Delete(ctx context.Context, id string) error {
	_, err := r.change(ctx, id, audit.ClientDeleted,
		func(ctx context.Context, tx storage.Handle, client *storage.Client) error {
			client.DeletedAt, client.SecretHash, client.OldSecretHash = storage.Now(), nil, nil
			return revocation.Client(ctx, tx, id)
		})
	if err != nil {
		return err
	}
	return r.Purge(ctx, id) // After a crash at this point, the clean-up job does the purge.
}

// Purge deletes the remaining rows of a client whose tokens have already been revoked.
func (r *Registry) Purge(ctx context.Context, id string) error {
	return r.db.RunAfterCommit(ctx, func(ctx context.Context, db *storage.DB) error {
		return errors.Join(revocation.ExchangedFromClient(ctx, db, id), db.PurgeClient(ctx, id))
	})
}

// change edits a client, and returns only when every replica's cache has expired.
func (r *Registry) change(
	ctx context.Context, id string, action audit.Action,
	edit func(context.Context, storage.Handle, *storage.Client) error,
) (client *storage.Client, err error) {
	if idProblem(id) != "" {
		return nil, errUnknown(id)
	}
	err = r.db.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		if client, err = tx.Clients().Lock(ctx, id); err != nil {
			return err
		}
		if err := authorizeChange(ctx, tx, client); err != nil {
			return err
		}
		before := *client
		if err := edit(ctx, tx, client); err != nil {
			return err
		}
		if err := authorizeChange(ctx, tx, client); err != nil {
			return err
		}
		if client.UpdatedAt = storage.Now(); !sameCredentials(&before, client) {
			client.CredentialsChangedAt = client.UpdatedAt
		}
		if err := tx.Clients().Update(ctx, client); err != nil {
			return err
		}
		event := audit.Event{Action: action, ClientID: id, OrgID: client.OrgID}
		if action == audit.ClientUpdated {
			event.Detail = describeChanges(&before, client)
		}
		return audit.Record(ctx, tx, event)
	})
	if errors.Is(err, storage.ErrNotFound) {
		return nil, errUnknown(id)
	}
	if err != nil {
		return nil, err
	}
	r.db.AwaitCaches()
	return client, nil
}
