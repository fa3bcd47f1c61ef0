package role

import (
	"context"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/revocation"
	"github.com/latchkey/latchkey/internal/platform/set"
	"github.com/latchkey/latchkey/storage"
)

// These limits keep a token within an 8 KB header. A token lists its user's roles and permissions, and an admin's token
// lists the permissions of every role.
const (
	MaxPermissionBytes = 2600
	MaxAssignedBytes   = 500
	// MaxRoles bounds the catalog, which every replica holds in memory.
	MaxRoles = 1000
)

var (
	builtIn           = []string{Admin, Operator, Moderator, User, Viewer, Guest}
	namePattern       = regexp.MustCompile(`^[a-z0-9][a-z0-9._-]{0,63}$`)
	permissionPattern = regexp.MustCompile(`^[A-Za-z0-9._/*-]{1,64}:[A-Za-z0-9._*-]{1,64}$`)
)

func NameProblem(name string) string {
	if !namePattern.MatchString(name) {
		return "The role name " + refusal.Quote(name) + " must be 1 to 64 lower-case letters, digits or ._-"
	}
	return ""
}

// AssignmentProblem returns a validation message if the roles are too large for one user's token, or "".
func AssignmentProblem(roles []string) string {
	if size := TokenBytes(roles); size > MaxAssignedBytes {
		return fmt.Sprintf("These roles take %d bytes in a token; at most %d fit in an 8 KB header",
			size, MaxAssignedBytes)
	}
	return ""
}

// TokenBytes returns the size of a list in a token.
func TokenBytes(list []string) int { return len(strings.Join(list, "")) + len(`"",`)*len(list) }

type Definition struct {
	Name        string   `json:"name"`
	Permissions []string `json:"permissions"`
	BuiltIn     bool     `json:"built_in"`
	// ServerPermissions is what the role allows in Latchkey itself.
	ServerPermissions []string `json:"-"`
}

func (c *Catalog) definition(name string) Definition {
	return Definition{
		Name: name, Permissions: c.Permissions(name), BuiltIn: slices.Contains(builtIn, name),
		ServerPermissions: c.ServerPermissions(name),
	}
}

type Manager struct {
	DB *storage.DB
	// DefaultRole cannot be deleted.
	DefaultRole string
}

func (m *Manager) Catalog(ctx context.Context) (*Catalog, error) { return Load(ctx, m.DB.Handle) }

// List returns every role, sorted by name.
func (m *Manager) List(ctx context.Context) ([]Definition, error) {
	catalog, err := m.Catalog(ctx)
	if err != nil {
		return nil, err
	}
	var all []Definition
	for _, name := range slices.Sorted(maps.Keys(catalog.permissions)) {
		all = append(all, catalog.definition(name))
	}
	return all, nil
}

// RequireExisting is like Catalog.RequireKnown, but reads only the named roles.
func RequireExisting(ctx context.Context, h storage.Handle, names []string) error {
	existing, err := h.Roles().FilterExisting(ctx, names)
	if err != nil {
		return err
	}
	partial := Catalog{permissions: map[string][]string{}}
	for _, name := range existing {
		partial.permissions[name] = nil
	}
	return partial.RequireKnown(names...)
}

// Validate checks one role's name and permissions. It does not check the limits that apply to all roles together.
func Validate(name string, permissions []string) error {
	var problems refusal.Fields
	problems.Add("name", NameProblem(name))
	if name == Admin {
		problems.Add("name", "The role admin has every permission and cannot be changed")
	}
	problems.Add("permissions", PermissionsProblem(permissions))
	return problems.Err()
}

// PermissionsProblem returns a validation message for the first malformed permission, or "".
func PermissionsProblem(permissions []string) string {
	for _, permission := range permissions {
		if !permissionPattern.MatchString(permission) {
			return "The permission " + refusal.Quote(permission) + " must look like resource:action"
		}
	}
	return ""
}

// Set creates a role, or replaces its permissions.
func (m *Manager) Set(ctx context.Context, by actor.Actor, name string, permissions []string) (Definition, error) {
	after, err := m.SetAll(ctx, by, map[string][]string{name: permissions})
	if err != nil {
		return Definition{}, err
	}
	return after.definition(name), nil
}

// SetAll is like Set for several roles, which it takes as permissions by name. It returns the new catalog.
func (m *Manager) SetAll(ctx context.Context, by actor.Actor, roles map[string][]string) (*Catalog, error) {
	names := slices.Sorted(maps.Keys(roles))
	for _, name := range names {
		if err := Validate(name, roles[name]); err != nil {
			return nil, err
		}
	}
	return m.change(ctx, by, names, func(ctx context.Context, tx storage.Handle, old *Catalog, name string) error {
		permissions := sortedSet(slices.Clone(roles[name]))
		if err := tx.Roles().Put(ctx, name, permissions); err != nil {
			return err
		}
		if err := tx.Roles().MarkServerPermissions(ctx, name, old.isForServer(name, permissions, OrgManage),
			old.isForServer(name, permissions, UserImpersonate)); err != nil {
			return err
		}
		detail := name + ": " + strings.Join(permissions, " ")
		return audit.Record(ctx, tx, audit.Event{Action: audit.RoleSet, Detail: detail})
	})
}

func (m *Manager) CanDelete(name string) bool {
	return !slices.Contains(builtIn, name) && name != m.DefaultRole
}

// Delete removes roles, and takes them from every user who has them.
func (m *Manager) Delete(ctx context.Context, by actor.Actor, names ...string) error {
	if slices.ContainsFunc(names, func(name string) bool { return !m.CanDelete(name) }) {
		return refusal.New(refusal.Conflict, "A built-in role or the default role cannot be deleted")
	}
	_, err := m.change(ctx, by, names, func(ctx context.Context, tx storage.Handle, old *Catalog, name string) error {
		if !old.Has(name) {
			return refusal.New(refusal.NotFound, "There is no role "+refusal.Quote(name))
		}
		if err := tx.Roles().Delete(ctx, name); err != nil {
			return err
		}
		return audit.Record(ctx, tx, audit.Event{Action: audit.RoleDeleted, Detail: name})
	})
	return err
}

// change edits each named role while holding Lock. If a role loses a permission, the tokens that list it are
// invalidated. The catalog is read only twice, however many roles change.
func (m *Manager) change(
	ctx context.Context, by actor.Actor, names []string,
	edit func(ctx context.Context, tx storage.Handle, before *Catalog, name string) error,
) (after *Catalog, err error) {
	err = m.DB.InLongTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		before, err := Lock(ctx, tx)
		if err != nil {
			return err
		}
		if err := before.RequireCurrent(ctx, tx, by); err != nil {
			return err
		}
		for _, name := range names {
			if err := edit(ctx, tx, before, name); err != nil {
				return err
			}
		}
		if after, err = Load(ctx, tx); err != nil {
			return err
		}
		needed := append(before.ServerPermissions(names...), after.ServerPermissions(names...)...)
		if err := RequireAll(by, needed); err != nil {
			return err
		}
		if err := after.checkSize(); err != nil {
			return err
		}
		for _, affected := range slices.Concat(names, []string{Admin}) {
			if before.Has(affected) && (!after.Has(affected) ||
				!set.ContainsAll(after.permissions[affected], before.permissions[affected])) {
				if err := invalidateTokens(ctx, tx, affected, after.version); err != nil {
					return err
				}
			}
		}
		return nil
	})
	return after, err
}

func (c *Catalog) checkSize() error {
	if size := TokenBytes(c.permissions[Admin]); size > MaxPermissionBytes {
		return refusal.InvalidField("permissions", fmt.Sprintf(
			"All roles' permissions would take %d bytes in an admin's token; at most %d fit in an 8 KB header",
			size, MaxPermissionBytes))
	}
	if len(c.permissions) > MaxRoles {
		return refusal.InvalidField("name", fmt.Sprintf("There can be at most %d roles", MaxRoles))
	}
	return nil
}

func invalidateTokens(ctx context.Context, tx storage.Handle, name string, version int64) error {
	if err := tx.Roles().InvalidateTokens(ctx, name, version); err != nil {
		return err
	}
	return revocation.RoleTokens(ctx, tx, name, version)
}

// PermissionBytes returns the size of all permissions in a token.
func (c *Catalog) PermissionBytes() int { return c.permissionBytes }
