package provisioning

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/org"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/set"
	"github.com/latchkey/latchkey/storage"
)

// This file maps groups to roles. A change to a group can concern more users than one transaction should lock. It
// therefore only marks them, and UpdateRoles follows before the request is answered. After a crash, the provider's
// retry or the clean-up job finishes the work.

const maxMappings, maxMappingBytes = 100, 400

// checkMappings validates a connection's mappings. Only new ones must name a role that exists, and that the actor may
// give.
func checkMappings(ctx context.Context, tx storage.Handle, access org.Access, before, after []string) error {
	var added []string
	for _, mapping := range after {
		group, name := role.CutMapping(mapping)
		if group == "" || name == "" || len(mapping) > maxMappingBytes || len(after) > maxMappings ||
			!utf8.ValidString(mapping) || strings.ContainsFunc(mapping, unicode.IsControl) {
			return refusal.InvalidInput("map_roles", i18n.T("error.scim.map_roles"))
		} else if !slices.Contains(before, mapping) {
			added = append(added, name)
		}
	}
	if slices.Contains(added, org.Owner) && access.Require(org.AsOwner) != nil {
		return refusal.InvalidInput("map_roles", i18n.T("error.org.only_owner"))
	}
	server, serverErr := role.Load(ctx, tx)
	ofOrgs, err := org.LoadRoles(ctx, tx)
	if err := cmp.Or(err, serverErr); err != nil {
		return err
	}
	for _, name := range added {
		if access.Org.ID != "" && !ofOrgs.Has(name) {
			return refusal.InvalidInput("map_roles", i18n.T("error.org.no_role").With("role", refusal.Quote(name)))
		} else if access.Org.ID == "" && !server.Has(name) {
			return refusal.InvalidField("map_roles", "There is no role "+refusal.Quote(name))
		}
	}
	return nil
}

// rolesOfGroup returns the roles that a connection gives to the members of the group with a name key.
func rolesOfGroup(c *storage.SCIMConnection, key string) (roles []string) {
	for _, mapping := range c.MapRoles {
		if group, name := role.CutMapping(mapping); nameKey(group) == key {
			roles = append(roles, name)
		}
	}
	return roles
}

// MappedRoles returns every role that a connection can give.
func MappedRoles(c *storage.SCIMConnection) (roles []string) {
	for _, mapping := range c.MapRoles {
		_, name := role.CutMapping(mapping)
		roles = append(roles, name)
	}
	return roles
}

// wantedRoles returns the roles that a user's groups give. The user's row must be locked before the mappings are read.
func wantedRoles(ctx context.Context, tx storage.Handle, row *storage.SCIMUser) (roles []string, _ error) {
	if !row.Active {
		return nil, nil
	}
	connection, err := tx.SCIMConnections().ByID(ctx, row.ConnectionID)
	if err != nil || len(connection.MapRoles) == 0 {
		return nil, err
	}
	groups, err := tx.SCIMGroups().OfUsers(ctx, row.ConnectionID, []int64{row.UserID}, maxReferences)
	for _, group := range groups {
		roles = append(roles, rolesOfGroup(connection, nameKey(group.DisplayName))...)
	}
	return set.Union(roles, nil), err
}

// saveRoles gives a locked user the roles of their groups, and sets the row's fields for the caller to store. With
// cautious, it adds no role and takes away no admin role, so nothing can refuse it.
func saveRoles(ctx context.Context, tx storage.Handle, user *storage.User, row *storage.SCIMUser, cautious bool) error {
	wanted, err := wantedRoles(ctx, tx, row)
	if cautious {
		if row.OrgID == "" {
			wanted = append(wanted, role.Admin)
		}
		wanted = set.Intersect(row.MappedRoles, wanted)
	}
	switch row.RolesOutdated = false; {
	case err != nil, len(wanted)+len(row.MappedRoles) == 0:
	case row.OrgID == "":
		row.MappedRoles, err = account.SaveProvisionedRoles(ctx, tx, user, row.MappedRoles, wanted)
	default:
		row.MappedRoles, err = org.SaveProvisionedRoles(ctx, tx, row.OrgID, user.ID, row.MappedRoles, wanted)
	}
	return err
}

func (r *Registry) updateRolesAfterCommit(ctx context.Context, connectionID string) error {
	return r.DB.RunAfterCommit(ctx, func(ctx context.Context, db *storage.DB) error {
		return r.on(db).UpdateRoles(ctx, connectionID)
	})
}

// UpdateRoles updates the users whose roles are outdated, in one connection or, for "", in all. A user who cannot be
// updated does not keep it from updating the others.
func (r *Registry) UpdateRoles(ctx context.Context, connectionID string) error {
	for {
		outdated, err := r.DB.SCIMUsers().WithOutdatedRoles(ctx, connectionID)
		if len(outdated) == 0 {
			return err
		}
		// If this joins another request's call, the next round finds the users whom that call has not seen.
		update := func(ctx context.Context) error { return r.updateRolesOfAll(ctx, outdated) }
		if err := r.roleUpdates.Do(ctx, connectionID, update); err != nil {
			return err
		}
	}
}

func (r *Registry) updateRolesOfAll(ctx context.Context, outdated []*storage.SCIMUser) (err error) {
	for _, key := range outdated {
		ctx := caller.WithActor(ctx, actor.SCIM(key.ConnectionID))
		failed := r.updateRolesOf(ctx, key, false)
		if refusal.Is(failed, refusal.Conflict) || refusal.Is(failed, refusal.Invalid) {
			failed = r.updateRolesOf(ctx, key, true) // The user is the last admin, or would have too many roles.
		}
		if !refusal.Is(failed, refusal.NotFound) && !errors.Is(failed, storage.ErrNotFound) {
			err = cmp.Or(err, failed)
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
	}
	return err
}

func (r *Registry) updateRolesOf(ctx context.Context, key *storage.SCIMUser, cautious bool) error {
	return r.Accounts.Manage(ctx, actor.Server, key.UserID,
		func(ctx context.Context, tx storage.Handle, user *storage.User) error {
			row, err := tx.SCIMUsers().Lock(ctx, key.UserID, key.OrgID)
			if err != nil || !row.RolesOutdated {
				return err
			}
			if err := saveRoles(ctx, tx, user, row, cautious); err != nil {
				return err
			}
			return tx.SCIMUsers().Update(ctx, row)
		})
}
