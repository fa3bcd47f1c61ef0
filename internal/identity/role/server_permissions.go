package role

import (
	"maps"
	"slices"

	"github.com/latchkey/latchkey/internal/platform/set"
	"github.com/latchkey/latchkey/storage"
)

// laterPermissions are the server permissions that early releases did not have, and so let apps use as their own.
var laterPermissions = []string{OrgManage, UserImpersonate}

// basePermissions are the other server permissions. Together they allow impersonating any user, so they include the
// laterPermissions. An admin's token therefore need not list those, and is no larger for them.
var basePermissions = set.Without(ServerPermissions, laterPermissions)

// ServerPermissions returns what the roles allow in Latchkey itself. Check access with this, and not with Permissions,
// in which a later permission can be absent although it is allowed, or be an app's permission of the same name.
func (c *Catalog) ServerPermissions(roles ...string) (all []string) {
	for _, role := range roles {
		all = append(all, c.serverPermissions[role]...)
	}
	return withImplied(all)
}

func withImplied(permissions []string) []string {
	if set.ContainsAll(permissions, basePermissions) {
		return ServerPermissions
	}
	return sortedSet(permissions)
}

// addServerPermissions records which of a role's permissions are Latchkey's own.
func (c *Catalog) addServerPermissions(role storage.Role) {
	for _, permission := range role.Permissions {
		if permission == OrgManage && !role.ManagesOrgs || permission == UserImpersonate && !role.Impersonates {
			c.usedByApps = append(c.usedByApps, permission)
		} else if IsServerPermission(permission) {
			c.serverPermissions[role.Name] = append(c.serverPermissions[role.Name], permission)
		}
	}
}

// isForServer reports whether a role that is given these permissions gets one of the laterPermissions as a server
// permission. While any role has that name as an app's permission, it stays the app's in further roles too.
func (c *Catalog) isForServer(role string, permissions []string, later string) bool {
	return slices.Contains(permissions, later) &&
		(!slices.Contains(c.usedByApps, later) || slices.Contains(c.serverPermissions[role], later))
}

// PrivilegedRoles returns the roles that have a server permission, sorted.
func (c *Catalog) PrivilegedRoles() []string { return slices.Sorted(maps.Keys(c.serverPermissions)) }
