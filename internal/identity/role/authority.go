package role

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// Authority is the stored permissions of whoever asks for a change.
type Authority []string

// Root is the authority of the command line, which has the database anyway.
var Root = Authority(serverPermissions)

// Require refuses an authority that has none of the permissions.
func (a Authority) Require(anyOf ...string) error {
	has := func(permission string) bool {
		return slices.Contains(a, permission) || permission == Everything && a.RequireAll(serverPermissions) == nil
	}
	if !slices.ContainsFunc(anyOf, has) {
		return refusal.New(refusal.Forbidden, "Insufficient permissions: this needs "+strings.Join(anyOf, " or "))
	}
	return nil
}

// Administers reports whether the authority has any of the server's own permissions.
func (a Authority) Administers() bool { return a.Require(serverPermissions...) == nil }

// StillHeld refuses if the logged-in caller has lost any of this authority
// since it was read, as when two admins demote each other at once.
func (a Authority) StillHeld(ctx context.Context, tx storage.Handle, catalog *Catalog) error {
	actorID := caller.From(ctx).UserID
	if actorID == 0 {
		return nil
	}
	actor, err := tx.Users().ByID(ctx, actorID)
	if err != nil && !errors.Is(err, storage.ErrNotFound) {
		return err
	}
	if err != nil || actor.Disabled || Authority(catalog.Permissions(actor.Roles...)).RequireAll(a) != nil {
		return refusal.New(refusal.Forbidden, "Your permissions have just changed")
	}
	return nil
}

// RequireAll refuses an authority that lacks a server permission among those given.
// Without it, managing users or roles would be a way to gain the rest.
func (a Authority) RequireAll(permissions []string) error {
	for _, permission := range permissions {
		if slices.Contains(serverPermissions, permission) && !slices.Contains(a, permission) {
			return refusal.New(refusal.Forbidden,
				"You cannot grant "+permission+", or change a user or role that has it, without having it yourself")
		}
	}
	return nil
}
