// Package role says what each role permits.
package role

import (
	"cmp"
	"context"
	"slices"
	"sync/atomic"

	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// The built-in roles.
const (
	Admin     = "admin"
	Operator  = "operator"
	Moderator = "moderator"
	User      = "user"
	Viewer    = "viewer"
	Guest     = "guest"
)

// The permissions that the server itself checks.
const (
	UserRead     = "user:read"
	UserManage   = "user:manage"
	RoleManage   = "role:manage"
	ClientManage = "client:manage"
	KeyManage    = "key:manage"
	AuditRead    = "audit:read"
)

// ServerPermissions lists them.
var ServerPermissions = []string{AuditRead, ClientManage, KeyManage, RoleManage, UserManage, UserRead}

// Catalog is every role's permissions at one rights generation. It never changes.
type Catalog struct {
	generation     int64
	permissions    map[string][]string
	outdatedBefore map[string]int64
}

// Load reads the catalog.
func Load(ctx context.Context, h storage.Handle) (*Catalog, error) {
	roles, err := h.Roles().All(ctx)
	if err != nil {
		return nil, err
	}
	catalog := &Catalog{
		permissions: make(map[string][]string, len(roles)), outdatedBefore: make(map[string]int64, len(roles)),
	}
	all := slices.Clone(ServerPermissions)
	for _, role := range roles {
		catalog.generation = role.RightsGeneration
		catalog.permissions[role.Name] = role.Permissions
		catalog.outdatedBefore[role.Name] = role.OutdatedBefore
		all = append(all, role.Permissions...)
	}
	catalog.permissions[Admin] = sortedSet(all)
	return catalog, nil
}

// Lock starts a new rights generation and returns its catalog. Until tx ends,
// nobody else can change roles or who holds them.
func Lock(ctx context.Context, tx storage.Handle) (*Catalog, error) {
	if err := tx.Counters().Increment(ctx, storage.RightsGeneration); err != nil {
		return nil, err
	}
	return Load(ctx, tx)
}

// Generation returns the catalog's rights generation.
func (c *Catalog) Generation() int64 { return c.generation }

// Has reports whether a role exists.
func (c *Catalog) Has(role string) bool {
	_, ok := c.permissions[role]
	return ok
}

// Outdates reports whether one of the roles has lost a permission, or has been
// deleted, since the given generation.
func (c *Catalog) Outdates(roles []string, generation int64) bool {
	return slices.ContainsFunc(roles, func(role string) bool {
		return !c.Has(role) || generation < c.outdatedBefore[role]
	})
}

// Permissions returns, in order, all that the roles permit. It is never nil.
func (c *Catalog) Permissions(roles ...string) []string {
	all := []string{}
	for _, role := range roles {
		all = append(all, c.permissions[role]...)
	}
	return sortedSet(all)
}

// RequireKnown refuses a role that does not exist.
func (c *Catalog) RequireKnown(roles ...string) error {
	for _, role := range roles {
		if !c.Has(role) {
			return refusal.InvalidField("roles", "There is no role "+refusal.Quote(role))
		}
	}
	return nil
}

// RequireAssignable refuses roles that do not exist, or that are too many for one user.
func (c *Catalog) RequireAssignable(roles []string) error {
	if problem := HeldProblem(roles); problem != "" {
		return cmp.Or(c.RequireKnown(roles...), refusal.InvalidField("roles", problem))
	}
	return c.RequireKnown(roles...)
}

// RequireGrantable is RequireAssignable for roles that an actor chooses, who must have their server permissions.
func (c *Catalog) RequireGrantable(by actor.Actor, roles []string) error {
	return cmp.Or(c.RequireAssignable(roles), RequireAll(by, c.Permissions(roles...)))
}

func sortedSet(words []string) []string {
	slices.Sort(words)
	return slices.Compact(words)
}

// Resolver keeps the latest catalog. It reads it again only when a user's row
// shows another generation, so it is never stale.
type Resolver struct {
	latest atomic.Pointer[Catalog]
}

// Latest returns the catalog last read, which may be stale or nil.
func (r *Resolver) Latest() *Catalog { return r.latest.Load() }

// For returns a catalog that is no older than the user's row.
func (r *Resolver) For(ctx context.Context, h storage.Handle, user *storage.User) (*Catalog, error) {
	// Not ">=": a restored backup takes the generation back.
	if catalog := r.latest.Load(); catalog != nil && catalog.generation == user.RightsGeneration {
		return catalog, nil
	}
	catalog, err := Load(ctx, h)
	if err == nil {
		r.latest.Store(catalog)
	}
	return catalog, err
}
