// Package role says what each role permits.
package role

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/latchkey/latchkey/internal/refusal"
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

var serverPermissions = []string{AuditRead, ClientManage, KeyManage, RoleManage, UserManage, UserRead}

// Catalog is every role's permissions at one rights generation. It never changes.
type Catalog struct {
	generation  int64
	permissions map[string][]string
}

// Load reads the catalog.
func Load(ctx context.Context, h storage.Handle) (*Catalog, error) {
	roles, err := h.Roles().All(ctx)
	if err != nil {
		return nil, err
	}
	catalog := &Catalog{permissions: make(map[string][]string, len(roles))}
	all := slices.Clone(serverPermissions)
	for _, role := range roles {
		catalog.generation = role.RightsGeneration
		catalog.permissions[role.Name] = role.Permissions
		all = append(all, role.Permissions...)
	}
	catalog.permissions[Admin] = sortedSet(all)
	return catalog, nil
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
		if _, ok := c.permissions[role]; !ok {
			return refusal.InvalidField("roles", "There is no role "+refusal.Quote(role))
		}
	}
	return nil
}

func sortedSet(words []string) []string {
	slices.Sort(words)
	return slices.Compact(words)
}

// Resolver turns users' roles into permissions. It reads the catalog again
// only when a user's row shows another generation, so it is never stale.
type Resolver struct {
	db     *storage.DB
	latest atomic.Pointer[Catalog]
}

// NewResolver returns a resolver over the stored roles.
func NewResolver(db *storage.DB) *Resolver { return &Resolver{db: db} }

// Permissions returns what a user may do. Call it outside transactions.
func (r *Resolver) Permissions(ctx context.Context, user *storage.User) ([]string, error) {
	catalog := r.latest.Load()
	if catalog == nil || catalog.generation != user.RightsGeneration {
		var err error
		if catalog, err = Load(ctx, r.db.Handle); err != nil {
			return nil, err
		}
		r.latest.Store(catalog)
	}
	return catalog.Permissions(user.Roles...), nil
}
