// Package role manages roles and their permissions, and checks an actor's permissions.
package role

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

const (
	Admin     = "admin"
	Operator  = "operator"
	Moderator = "moderator"
	User      = "user"
	Viewer    = "viewer"
	Guest     = "guest"
)

// The server permissions, which Latchkey itself checks. All other permissions are for apps.
const (
	UserRead     = "user:read"
	UserManage   = "user:manage"
	RoleManage   = "role:manage"
	ClientManage = "client:manage"
	KeyManage    = "key:manage"
	AuditRead    = "audit:read"
	// OrgManage manages every organisation.
	OrgManage = "org:manage"
	// UserImpersonate signs in as another user, if LATCHKEY_IMPERSONATION is on.
	UserImpersonate = "user:impersonate"
)

var ServerPermissions = []string{
	AuditRead, ClientManage, KeyManage, OrgManage, RoleManage, UserImpersonate, UserManage, UserRead,
}

// Catalog is an immutable snapshot of every role's permissions at one permissions version.
type Catalog struct {
	version         int64
	permissions     map[string][]string
	minVersion      map[string]int64
	permissionBytes int
	// serverPermissions has only the roles that have some.
	serverPermissions map[string][]string
	// usedByApps are those of the laterPermissions that a role has as an app's permission of the same name.
	usedByApps []string
}

func Load(ctx context.Context, h storage.Handle) (*Catalog, error) {
	roles, err := h.Roles().All(ctx)
	if err != nil {
		return nil, err
	}
	catalog := &Catalog{
		permissions: make(map[string][]string, len(roles)), minVersion: make(map[string]int64, len(roles)),
		serverPermissions: map[string][]string{},
	}
	all := slices.Clone(basePermissions)
	for _, role := range roles {
		catalog.version = role.PermissionsVersion
		catalog.permissions[role.Name] = role.Permissions
		catalog.minVersion[role.Name] = role.MinPermissionsVersion
		all = append(all, role.Permissions...)
		catalog.addServerPermissions(role)
	}
	catalog.permissions[Admin] = sortedSet(all)
	catalog.serverPermissions[Admin] = ServerPermissions
	catalog.permissionBytes = TokenBytes(catalog.permissions[Admin])
	return catalog, nil
}

// Lock takes the permissions lock until tx ends, increments the permissions version, and returns the catalog. All
// replicas share the lock and then reload the roles, so only a change of roles or permissions may call Lock.
func Lock(ctx context.Context, tx storage.Handle) (*Catalog, error) {
	if err := tx.Counters().Increment(ctx, storage.PermissionsVersion); err != nil {
		return nil, err
	}
	return Load(ctx, tx)
}

func (c *Catalog) Version() int64 { return c.version }

func (c *Catalog) Has(role string) bool {
	_, ok := c.permissions[role]
	return ok
}

// Invalidates reports whether any of the roles has been deleted, or has lost a permission since the given version.
func (c *Catalog) Invalidates(roles []string, version int64) bool {
	return slices.ContainsFunc(roles, func(role string) bool {
		return !c.Has(role) || version < c.minVersion[role]
	})
}

// Permissions returns the sorted union of the roles' permissions, as tokens list them. The result is never nil.
func (c *Catalog) Permissions(roles ...string) []string {
	all := []string{}
	for _, role := range roles {
		all = append(all, c.permissions[role]...)
	}
	return sortedSet(all)
}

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
	if problem := AssignmentProblem(roles); problem != "" {
		return cmp.Or(c.RequireKnown(roles...), refusal.InvalidField("roles", problem))
	}
	return c.RequireKnown(roles...)
}

// RequireGrantable is RequireAssignable, and also requires the actor to have the roles' server permissions.
func (c *Catalog) RequireGrantable(by actor.Actor, roles []string) error {
	return cmp.Or(c.RequireAssignable(roles), RequireAll(by, c.ServerPermissions(roles...)))
}

func sortedSet(list []string) []string {
	slices.Sort(list)
	return slices.Compact(list)
}

// Resolver caches the catalog. It reloads the catalog when a user's row shows a different permissions version.
type Resolver struct {
	latest atomic.Pointer[Catalog]
	// loading lets one request at a time read the roles, so that the others can use its result.
	loading sync.Mutex
}

// Latest returns the catalog last read, which may be stale or nil.
func (r *Resolver) Latest() *Catalog { return r.latest.Load() }

// For returns a catalog that is no older than the user's row.
func (r *Resolver) For(ctx context.Context, h storage.Handle, user *storage.User) (*Catalog, error) {
	// Compare with == and not >=, because restoring a backup lowers the version.
	cached := r.latest.Load()
	if cached != nil && cached.version == user.PermissionsVersion {
		return cached, nil
	}
	r.loading.Lock()
	defer r.loading.Unlock()
	if loaded := r.latest.Load(); loaded != cached && loaded.version >= user.PermissionsVersion {
		return loaded, nil
	}
	catalog, err := Load(storage.Reserved(ctx), h) // Token checks and refreshes wait for this read.
	if err == nil {
		r.latest.Store(catalog)
	}
	return catalog, err
}
