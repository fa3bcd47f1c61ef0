package role

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// Require refuses an actor who has none of the permissions.
func Require(by actor.Actor, anyOf ...string) error {
	has := func(permission string) bool {
		return permission == AllPermissions && HasAllPermissions(by) || by.Has(permission)
	}
	if !slices.ContainsFunc(anyOf, has) {
		return refusal.New(refusal.Forbidden, "Insufficient permissions: this needs "+strings.Join(anyOf, " or "))
	}
	return nil
}

// RequireAll refuses an actor who lacks any of the given server permissions. It ignores other permissions. Without this
// check, an actor who manages users or roles could gain every other permission.
func RequireAll(by actor.Actor, permissions []string) error {
	for _, permission := range permissions {
		if IsServerPermission(permission) && !by.Has(permission) {
			return refusal.New(refusal.Forbidden, "You cannot grant "+permission+
				", or change a user, role or client that has it, without having it yourself")
		}
	}
	return nil
}

func HasAllPermissions(by actor.Actor) bool { return RequireAll(by, ServerPermissions) == nil }

func IsServerPermission(permission string) bool {
	return slices.Contains(ServerPermissions, permission)
}

// HasServerPermission reports whether any of the permissions is a server permission.
func HasServerPermission(permissions []string) bool {
	return slices.ContainsFunc(permissions, IsServerPermission)
}

// UserActor returns an actor with the user's current server permissions. A deleted or disabled user has none.
func (c *Catalog) UserActor(ctx context.Context, h storage.Handle, userID int64) (actor.Actor, error) {
	user, err := h.Users().ByID(ctx, userID)
	if errors.Is(err, storage.ErrNotFound) || err == nil && user.Disabled {
		return actor.User(userID, nil), nil
	} else if err != nil {
		return actor.Actor{}, err
	}
	return actor.User(userID, c.ServerPermissions(user.Roles...)), nil
}

// ActorOfClient returns a client with its admin permissions.
func ActorOfClient(c *storage.Client) actor.Actor {
	return actor.Client(c.ID, withImplied(slices.Clone(c.AdminPermissions))...)
}

// ClientActor is UserActor for a client. A deleted client has no permissions.
func ClientActor(ctx context.Context, h storage.Handle, id string) (actor.Actor, error) {
	c, err := h.Clients().ByID(ctx, id)
	if errors.Is(err, storage.ErrNotFound) {
		return actor.Client(id), nil
	} else if err != nil {
		return actor.Actor{}, err
	}
	return ActorOfClient(c), nil
}

// RequireCurrent refuses a user or a client that has lost a server permission since its request began, as when two
// admins demote each other at once.
func (c *Catalog) RequireCurrent(ctx context.Context, tx storage.Handle, by actor.Actor) (err error) {
	current := by
	if userID, isUser := by.UserID(); isUser && !by.IsAtVersion(c.version) { // Every loss raises the version.
		current, err = c.UserActor(ctx, tx, userID)
	} else if id := by.ClientID(); id != "" {
		current, err = ClientActor(ctx, tx, id)
	}
	lost := func(permission string) bool { return by.Has(permission) && !current.Has(permission) }
	if err == nil && slices.ContainsFunc(ServerPermissions, lost) {
		return refusal.New(refusal.Forbidden, "Your permissions have just changed")
	}
	return err
}
