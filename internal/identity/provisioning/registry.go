// Package provisioning lets an identity provider manage users and groups by SCIM, for one organisation or for the whole
// server. The Registry manages the connections, and a Provider is one connection at work.
package provisioning

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"strings"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/org"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/flight"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/internal/platform/option"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/rotation"
	"github.com/latchkey/latchkey/storage"
)

const (
	// BasePath follows the issuer in the URL that every connection uses.
	BasePath = "/scim/v2"
	// MaxConnections is the limit for each organisation, and for the server itself.
	MaxConnections = 10
)

var (
	// Options are the fields of a connection that an operator can set.
	Options = option.Of[storage.SCIMConnection]()

	errNoConnection = refusal.Of(refusal.NotFound, i18n.T("error.scim.no_connection"))
)

// Registry reads and changes connections.
type Registry struct {
	DB       *storage.DB
	Accounts *account.Manager

	// orgID is set by ForOrg.
	orgID string
	// roleUpdates keeps concurrent requests from all updating the same users.
	roleUpdates flight.Group
}

// ForOrg returns the registry for an organisation's own pages. It finds only that organisation's connections, and gives
// a new one a random ID, because all customers share the IDs.
func (r *Registry) ForOrg(orgID string) *Registry {
	return &Registry{DB: r.DB, Accounts: r.Accounts, orgID: orgID}
}

// authorize is the rule for who may see and change the connections of an organisation, or of the server for "". The
// server's need every permission, because they can give any role. It returns the access with the organisation, if any.
func (r *Registry) authorize(ctx context.Context, h storage.Handle, by actor.Actor, reference string) (org.Access,
	error) {
	if reference == "" {
		return org.Access{Org: new(storage.Org), Level: org.AsOperator}, role.Require(by, role.ToManageSCIM...)
	}
	return org.Authorize(ctx, h, by, reference, org.AsSSOAdmin)
}

// change runs work in a transaction in which the actor is authorized, and which excludes other changes to the
// connections of the same organisation.
func (r *Registry) change(
	ctx context.Context, by actor.Actor, orgID string, work func(context.Context, storage.Handle, org.Access) error,
) error {
	return r.DB.InLongTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		if err := tx.Lock(ctx, "SCIM connections of "+orgID); err != nil {
			return err
		}
		catalog, err := role.Load(ctx, tx)
		if err != nil {
			return err
		}
		access, err := r.authorize(ctx, tx, by, orgID)
		if err := cmp.Or(err, catalog.RequireCurrent(ctx, tx, by)); err != nil {
			return err
		}
		return work(ctx, tx, access)
	})
}

// edit is change for one connection, whose row it locks.
func (r *Registry) edit(
	ctx context.Context, by actor.Actor, id string,
	work func(context.Context, storage.Handle, org.Access, *storage.SCIMConnection) error,
) (connection *storage.SCIMConnection, err error) {
	read, err := r.Get(ctx, by, id)
	if err != nil {
		return nil, err
	}
	err = r.change(ctx, by, read.Org, func(ctx context.Context, tx storage.Handle, access org.Access) error {
		connection, err = tx.SCIMConnections().Lock(ctx, id)
		if errors.Is(err, storage.ErrNotFound) || err == nil && connection.Org != read.Org {
			return errNoConnection
		} else if err != nil {
			return err
		}
		return work(ctx, tx, access, connection)
	})
	return connection, err
}

// List returns the connections of the organisation with an ID or a slug, or the server's own for "".
func (r *Registry) List(ctx context.Context, by actor.Actor, reference string) ([]*storage.SCIMConnection, error) {
	access, err := r.authorize(ctx, r.DB.Handle, by, cmp.Or(r.orgID, reference))
	if err != nil {
		return nil, err
	}
	return r.DB.SCIMConnections().Of(ctx, access.Org.ID)
}

// ListOfAllOrgs returns the first connections of all organisations, sorted by ID.
func (r *Registry) ListOfAllOrgs(ctx context.Context, by actor.Actor, limit int) ([]*storage.SCIMConnection, error) {
	if err := role.Require(by, role.ToManageOrgs...); err != nil {
		return nil, err
	}
	return r.DB.SCIMConnections().OfAllOrgs(ctx, limit)
}

func (r *Registry) Get(ctx context.Context, by actor.Actor, id string) (*storage.SCIMConnection, error) {
	if !option.IsID(id) {
		return nil, errNoConnection
	}
	connection, err := r.DB.SCIMConnections().ByID(ctx, id)
	if errors.Is(err, storage.ErrNotFound) || err == nil && r.orgID != "" && connection.Org != r.orgID {
		return nil, errNoConnection
	} else if err != nil {
		return nil, err
	}
	_, err = r.authorize(ctx, r.DB.Handle, by, connection.Org)
	return connection, err
}

// Create adds a connection. If it generates the token, the result's Token has it.
func (r *Registry) Create(ctx context.Context, by actor.Actor, values option.Values) (*storage.SCIMConnection, error) {
	given := storage.SCIMConnection{CreatedAt: storage.Now()}
	if values.PutInto(&given, Options); r.orgID != "" {
		given.ID, given.Org, given.Token = "scim-"+strings.ToLower(rand.Text()[:16]), r.orgID, ""
	}
	access, err := r.authorize(ctx, r.DB.Handle, by, given.Org)
	if err != nil {
		return nil, err
	} else if !option.IsID(given.ID) {
		return nil, refusal.InvalidField("id", option.IDRule)
	}
	given.Org = access.Org.ID
	connection := new(storage.SCIMConnection)
	return connection, r.change(ctx, by, given.Org, func(ctx context.Context, tx storage.Handle, a org.Access) error {
		*connection = given
		if err := checkMappings(ctx, tx, a, nil, connection.MapRoles); err != nil {
			return err
		}
		if all, err := tx.SCIMConnections().Of(ctx, given.Org); err != nil {
			return err
		} else if len(slices.DeleteFunc(all, isBeingDeleted)) >= MaxConnections {
			return refusal.Of(refusal.Conflict, i18n.T("error.scim.too_many"))
		}
		if err := replaceToken(ctx, tx, connection, 0); err != nil {
			return err
		}
		if err := tx.SCIMConnections().Insert(ctx, connection); errors.Is(err, storage.ErrDuplicate) {
			return refusal.Taken("id", "There is a SCIM connection "+refusal.Quote(given.ID)+" already")
		} else if err != nil {
			return err
		}
		return audit.Record(ctx, tx, audit.Event{Action: audit.SCIMCreated, OrgID: given.Org, Detail: given.ID})
	})
}

// Update changes a connection, and then its users' roles. If the values have a new token, the old one also works for
// a day.
func (r *Registry) Update(
	ctx context.Context, by actor.Actor, id string, values option.Values,
) (*storage.SCIMConnection, error) {
	updated, err := r.edit(ctx, by, id,
		func(ctx context.Context, tx storage.Handle, access org.Access, c *storage.SCIMConnection) error {
			before := *c
			if values.PutInto(c, Options); c.Org == access.Org.Slug {
				c.Org = before.Org
			}
			if c.ID != before.ID || c.Org != before.Org {
				return refusal.New(refusal.Invalid, "The ID and the organisation of a SCIM connection cannot change")
			} else if r.orgID != "" || c.Token != "" && HasToken(c, c.Token) {
				c.Token = ""
			}
			changed := option.Changed(Options, &before, c)
			if len(changed) == 0 {
				return nil
			}
			if err := checkMappings(ctx, tx, access, before.MapRoles, c.MapRoles); err != nil {
				return err
			}
			if c.Token != "" {
				if err := replaceToken(ctx, tx, c, rotation.DefaultOverlap); err != nil {
					return err
				}
			}
			return save(ctx, tx, before.MapRoles, c,
				audit.Event{Action: audit.SCIMUpdated, Detail: option.DescribeEdit(id, changed, &before, c)})
		})
	if err != nil {
		return nil, err
	}
	return updated, r.updateRolesAfterCommit(ctx, id)
}

// save stores a connection, and marks the users whose roles must follow its mappings.
func save(ctx context.Context, tx storage.Handle, before []string, c *storage.SCIMConnection, event audit.Event) error {
	if err := tx.SCIMConnections().Update(ctx, c); err != nil {
		return err
	}
	for _, mapping := range slices.Concat(before, c.MapRoles) {
		group, _ := role.CutMapping(mapping)
		if slices.Contains(before, mapping) != slices.Contains(c.MapRoles, mapping) {
			if err := tx.SCIMUsers().OutdateRolesOfGroup(ctx, c.ID, nameKey(group)); err != nil {
				return err
			}
		}
	}
	event.OrgID = c.Org
	return audit.Record(ctx, tx, event)
}

// Delete stops a connection's tokens, takes back the roles that it gave, and then removes it. Accounts and memberships
// stay. If Delete is interrupted, calling it again finishes the work.
func (r *Registry) Delete(ctx context.Context, by actor.Actor, id string) error {
	_, err := r.edit(ctx, by, id,
		func(ctx context.Context, tx storage.Handle, _ org.Access, c *storage.SCIMConnection) error {
			before := c.MapRoles
			c.MapRoles, c.TokenHash, c.OldTokenHash = nil, "", ""
			return save(ctx, tx, before, c, audit.Event{Action: audit.SCIMDeleted, Detail: id})
		})
	if err != nil {
		return err
	}
	return r.DB.RunAfterCommit(ctx, func(ctx context.Context, db *storage.DB) error {
		if err := r.on(db).UpdateRoles(ctx, id); err != nil {
			return err
		}
		return db.InLongTx(ctx, func(ctx context.Context, tx storage.Handle) error {
			return tx.SCIMConnections().DeleteIfClosed(ctx, id)
		})
	})
}

// isBeingDeleted reports whether Delete has done only its first step. In `latchkey apply`, the rest follows the commit.
func isBeingDeleted(c *storage.SCIMConnection) bool { return c.TokenHash == "" }

// on returns the registry for a step after a commit. In `latchkey apply`, its own database is a finished transaction.
func (r *Registry) on(db *storage.DB) *Registry {
	if db == r.DB {
		return r
	}
	return &Registry{DB: db, Accounts: &account.Manager{DB: db, Metrics: r.Accounts.Metrics}}
}
