package main

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/latchkey/latchkey/cmd/latchkey/server"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/access/roleusage"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/storage"
)

func roleCommand() *cobra.Command {
	return group("role", "Manage roles and assign them to users", roleList(), roleSet(), roleDelete(),
		roleAssign("grant", "Grant roles to a user", account.GrantRoles),
		roleAssign("revoke", "Revoke roles from a user", account.RevokeRoles))
}

func roleList() *cobra.Command {
	return &cobra.Command{
		Use:   "list",
		Short: "List the roles and their permissions",
		Args:  cobra.NoArgs,
		RunE: onDatabase(func(cmd *cobra.Command, _ []string, core *server.Core) error {
			roles, err := core.Roles.List(cmd.Context())
			if err != nil {
				return err
			}
			return reportList(cmd, roles, []string{"ROLE", "PERMISSIONS"}, func(r role.Definition) []string {
				return []string{r.Name, strings.Join(r.Permissions, " ")}
			})
		}),
	}
}

func roleSet() *cobra.Command {
	return &cobra.Command{
		Use:     "set ROLE [PERMISSION...]",
		Short:   "Create a role, or replace its permissions",
		Example: "  latchkey role set editor post:read post:write",
		Args:    cobra.MinimumNArgs(1),
		RunE: onDatabase(func(cmd *cobra.Command, args []string, core *server.Core) error {
			set, err := core.Roles.Set(cmd.Context(), actor.CommandLine, args[0], args[1:])
			if err != nil {
				return err
			}
			for permission, task := range map[string]string{
				role.OrgManage: "manage organisations", role.UserImpersonate: "impersonate users",
			} {
				if slices.Contains(set.Permissions, permission) && !slices.Contains(set.ServerPermissions, permission) {
					warn(cmd, permission+" is an app's permission in this installation, so this role cannot "+task+
						". To change that, remove "+permission+" from every role, and then set it again.")
				}
			}
			return report(cmd, set, "The role %s has the permissions: %s", set.Name, listOrNone(set.Permissions))
		}),
	}
}

type deletedRole struct {
	deleted
	roleusage.Report
}

func roleDelete() *cobra.Command {
	return &cobra.Command{
		Use:   "delete ROLE",
		Short: "Delete a role, and remove it from every user",
		Args:  cobra.ExactArgs(1),
		RunE: onDatabase(func(cmd *cobra.Command, args []string, core *server.Core) error {
			usage, err := roleusage.Find(cmd.Context(), core.Roles, args[0])
			if err != nil {
				return err
			}
			if err := core.Roles.Delete(cmd.Context(), actor.CommandLine, args[0]); err != nil {
				return err
			}
			if !wantsJSON(cmd) {
				for _, warning := range usage.Warnings() {
					cmd.PrintErrln("Warning:", warning)
				}
			}
			return report(cmd, deletedRole{deleted{Deleted: args[0]}, usage.Report()}, "Deleted the role %s.", args[0])
		}),
	}
}

func roleAssign(verb, short string, change func(...string) *account.RoleChange) *cobra.Command {
	return &cobra.Command{
		Use:     verb + " USER ROLE...",
		Short:   short,
		Long:    short + ". " + userReference,
		Example: "  latchkey role " + verb + " bob@example.com operator",
		Args:    cobra.MinimumNArgs(2),
		RunE: onUser(func(cmd *cobra.Command, args []string, core *server.Core, user *storage.User) error {
			// Revoking a misspelt role must fail, or the operator would believe that the real role is gone.
			catalog, err := core.Roles.Catalog(cmd.Context())
			if err == nil {
				err = catalog.RequireKnown(args[1:]...)
			}
			var warnings []string
			if err == nil && verb == "revoke" {
				warnings, err = core.Upstreams.RoleWarnings(cmd.Context(), user.ID, args[1:])
			}
			if err == nil {
				user, err = core.Accounts.Update(cmd.Context(), actor.CommandLine, user.ID, account.Change{},
					change(args[1:]...))
			}
			if err != nil {
				return err
			}
			warn(cmd, warnings...)
			if verb == "grant" && role.HasServerPermission(catalog.ServerPermissions(user.Roles...)) {
				warnIfOthersCanSignIn(cmd, core, user)
			}
			return report(cmd, view.OfUser(user), "%s has the roles: %s", user.Email, listOrNone(user.Roles))
		}),
	}
}

// warnIfOthersCanSignIn reports a failed lookup as a warning too, because the roles have already been granted.
func warnIfOthersCanSignIn(cmd *cobra.Command, core *server.Core, user *storage.User) {
	if ownership, err := core.Accounts.Ownership(cmd.Context(), user); err != nil {
		cmd.PrintErrln("Warning: could not check whether someone else can sign in to this account:", err)
	} else if ownership.Prepared() {
		cmd.PrintErrln("Warning: someone other than its owner, such as the operator who set its password or " +
			"email address, may be able to sign in to this account and use its roles.")
	}
}

func listOrNone(words []string) string {
	if len(words) == 0 {
		return "none"
	}
	return strings.Join(words, " ")
}
