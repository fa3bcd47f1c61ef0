package console

import (
	"net/url"
	"slices"
	"strings"

	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/access/roleusage"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/set"
)

var (
	rolesLink = link{"Roles", home + "/roles"}
	rolesPage = load("roles.html")
	roleForm  = loadForm("role_form.html")

	errRoleExists = refusal.InvalidField("name", "There is a role with this name already")

	permissionHelp = map[string]string{
		role.UserRead: "See users and their sessions", role.UserManage: "Create, change and delete users",
		role.RoleManage: "Define roles, and grant them", role.ClientManage: "Register and change clients",
		role.KeyManage: "Rotate and revoke keys", role.AuditRead: "Read the audit log",
		role.OrgManage: "Manage every organisation", role.UserImpersonate: "Sign in as a user, if that is turned on",
	}
)

const losingPermissions = "If you lose a permission, you cannot give it back to yourself, " +
	"and you may no longer be able to open the console."

type roleRow struct {
	role.Definition
	Default, Editable, Deletable bool
}

func listRoles(r *request) error {
	roles, err := r.console.Roles.List(r.Context())
	if err != nil {
		return err
	}
	rows := view.Map(roles, func(def role.Definition) roleRow {
		row := roleRow{Definition: def, Default: def.Name == r.console.Roles.DefaultRole}
		row.Editable = r.may(role.ToManageRoles) && def.Name != role.Admin &&
			role.RequireAll(r.actor(), def.ServerPermissions) == nil
		row.Deletable = row.Editable && !def.BuiltIn && !row.Default
		return row
	})
	list, err := searchInMemory(r, rows,
		func(row roleRow) string { return row.Name + " " + strings.Join(row.Permissions, " ") })
	if err != nil {
		return err
	}
	return r.render(rolesPage, pageData{
		Title: "Roles", Lead: "A user holds roles, and a role has permissions. Both appear in tokens.", Body: list,
	})
}

type roleFields struct {
	New    bool
	Server []choice
}

func (r *request) serverPermissions() []choice {
	return view.Map(role.ServerPermissions, func(permission string) choice {
		return choice{
			Value: permission, Help: permissionHelp[permission], Disabled: !r.may(role.Requirement{permission}),
		}
	})
}

func (r *request) setRole(name string) (outcome, error) {
	_, err := r.console.Roles.Set(r.Context(), r.actor(), name,
		slices.Concat(r.Form["server_permissions"], r.words("permissions")))
	return outcome{Path: rolesLink.Path, Notice: "The role " + name + " was saved."}, err
}

func newRole(r *request) (form, error) {
	catalog, err := r.console.Roles.Catalog(r.Context())
	return form{
		Title: "New role", Breadcrumbs: []link{rolesLink},
		Template: roleForm, Fields: roleFields{true, r.serverPermissions()}, Button: "Create role",
		submit: func() (outcome, error) {
			if catalog.Has(r.text("name")) { // Set would silently replace the existing role's permissions.
				return outcome{}, errRoleExists
			}
			return r.setRole(r.text("name"))
		},
	}, err
}

func (r *request) roleFromPath() (name string, permissions, ofServer []string, err error) {
	catalog, err := r.console.Roles.Catalog(r.Context())
	if err != nil {
		return "", nil, nil, err
	}
	if name = r.PathValue("name"); !catalog.Has(name) {
		return "", nil, nil, refusal.New(refusal.NotFound, "There is no role "+refusal.Quote(name))
	}
	permissions, allowed := catalog.Permissions(name), catalog.ServerPermissions(name)
	return name, permissions, set.Intersect(permissions, allowed), role.RequireAll(r.actor(), allowed)
}

func editRole(r *request) (form, error) {
	name, permissions, ofServer, err := r.roleFromPath()
	ofApps := set.Without(permissions, ofServer)
	return form{
		Title: "Edit the role " + name, Breadcrumbs: []link{rolesLink},
		Lead:     "Removing a permission invalidates the access tokens of users with this role.",
		Warnings: r.ownRoleWarning(name, ofServer),
		Template: roleForm, Fields: roleFields{Server: r.serverPermissions()}, Button: "Save",
		Initial: url.Values{"server_permissions": ofServer, "permissions": lines(ofApps)},
		submit:  func() (outcome, error) { return r.setRole(name) },
	}, err
}

func deleteRole(r *request) (form, error) {
	name, permissions, ofServer, err := r.roleFromPath()
	if err != nil {
		return form{}, err
	}
	usage, err := roleusage.Find(r.Context(), r.console.Roles, name)
	return form{
		Title: "Delete this role?", Breadcrumbs: []link{rolesLink},
		Lead:     "Everyone who holds " + name + " loses it. This cannot be undone.",
		Warnings: append(r.ownRoleWarning(name, ofServer), usage.WarningsUpTo(page.ListSize)...),
		Version:  permissions,
		Button:   "Delete role", Danger: true,
		submit: func() (outcome, error) {
			return outcome{Path: rolesLink.Path, Notice: "The role " + name + " was deleted."},
				r.console.Roles.Delete(r.Context(), r.actor(), name)
		},
	}, err
}

// ownRoleWarning warns an admin who is about to change a role that gives them some of their own server permissions.
func (r *request) ownRoleWarning(name string, permissions []string) []string {
	return warnIf(slices.Contains(r.browser.User.Roles, name) && role.HasServerPermission(permissions),
		"You hold this role yourself. "+losingPermissions)
}
