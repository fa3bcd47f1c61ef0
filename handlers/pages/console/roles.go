package console

import (
	"net/url"
	"slices"

	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/access/roleusage"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/refusal"
)

var (
	rolesLink = link{"Roles", home + "/roles"}
	rolesPage = load("roles.html")
	roleForm  = loadForm("role_form.html")

	roleInUseForm = loadForm("role_delete.html")

	permissionHelp = map[string]string{
		role.UserRead: "See users and their sessions", role.UserManage: "Create, change and delete users",
		role.RoleManage: "Define roles, and grant them", role.ClientManage: "Register and change clients",
		role.KeyManage: "Rotate and revoke keys", role.AuditRead: "Read the audit log",
	}
)

type roleRow struct {
	role.Definition
	Default, Editable, Deletable bool
}

func listRoles(v *visit) error {
	roles, err := v.console.Roles.List(v.Context())
	if err != nil {
		return err
	}
	rows := view.All(roles, func(def role.Definition) roleRow {
		row := roleRow{Definition: def, Default: def.Name == v.console.Roles.DefaultRole}
		row.Editable = v.may(role.ToManageRoles) && def.Name != role.Admin &&
			role.RequireAll(v.actor(), def.Permissions) == nil
		row.Deletable = row.Editable && !def.BuiltIn && !row.Default
		return row
	})
	return v.render(rolesPage, screen{
		Title: "Roles", Lead: "A user holds roles, and a role has permissions. Both appear in tokens.", Body: rows,
	})
}

type roleFields struct {
	New    bool
	Server []option
}

func (v *visit) serverPermissions() []option {
	return view.All(role.ServerPermissions, func(permission string) option {
		return option{Value: permission, Help: permissionHelp[permission], Disabled: !v.may(role.Need{permission})}
	})
}

func (v *visit) setRole(name string) (outcome, error) {
	_, err := v.console.Roles.Set(v.Context(), v.actor(), name,
		slices.Concat(v.Form["server_permissions"], v.words("permissions")))
	return outcome{Path: rolesLink.Path, Notice: "The role " + name + " was saved."}, err
}

func newRole(v *visit) (form, error) {
	catalog, err := v.console.Roles.Catalog(v.Context())
	return form{
		screen: screen{Title: "New role", Trail: []link{rolesLink}}, Template: roleForm,
		Fields: roleFields{true, v.serverPermissions()}, Button: "Create role",
		submit: func() (outcome, error) {
			if catalog.Has(v.text("name")) { // Set would silently replace the existing role's permissions.
				return outcome{}, refusal.InvalidField("name", "There is a role with this name already")
			}
			return v.setRole(v.text("name"))
		},
	}, err
}

func (v *visit) roleFromPath() (name string, permissions []string, err error) {
	catalog, err := v.console.Roles.Catalog(v.Context())
	if err != nil {
		return "", nil, err
	}
	if name = v.PathValue("name"); !catalog.Has(name) {
		return "", nil, refusal.New(refusal.NotFound, "There is no role "+refusal.Quote(name))
	}
	permissions = catalog.Permissions(name)
	return name, permissions, role.RequireAll(v.actor(), permissions)
}

func editRole(v *visit) (form, error) {
	name, permissions, err := v.roleFromPath()
	ofApps := slices.DeleteFunc(slices.Clone(permissions), role.IsServerPermission)
	ofServer := slices.DeleteFunc(slices.Clone(permissions), func(permission string) bool {
		return slices.Contains(ofApps, permission)
	})
	return form{
		screen: screen{
			Title: "Edit the role " + name,
			Lead:  "Removing a permission invalidates the access tokens of users with this role.",
			Trail: []link{rolesLink},
		},
		Template: roleForm, Fields: roleFields{Server: v.serverPermissions()}, Button: "Save",
		Initial: url.Values{"server_permissions": ofServer, "permissions": lines(ofApps)},
		submit:  func() (outcome, error) { return v.setRole(name) },
	}, err
}

func deleteRole(v *visit) (form, error) {
	name, _, err := v.roleFromPath()
	if err != nil {
		return form{}, err
	}
	usage, err := roleusage.Find(v.Context(), v.console.Roles, name)
	confirmation := form{
		screen: screen{
			Title: "Delete this role?", Lead: "Everyone who holds " + name + " loses it. This cannot be undone.",
			Trail: []link{rolesLink},
		},
		Button: "Delete role", Danger: true,
		submit: func() (outcome, error) {
			return outcome{Path: rolesLink.Path, Notice: "The role " + name + " was deleted."},
				v.console.Roles.Delete(v.Context(), v.actor(), name)
		},
	}
	if warnings := usage.Warnings(); len(warnings) > 0 {
		confirmation.Template, confirmation.Fields = roleInUseForm, warnings
	}
	return confirmation, err
}
