package main

import (
	"github.com/spf13/cobra"

	"github.com/latchkey/latchkey/cmd/latchkey/server"
	"github.com/latchkey/latchkey/internal/access/client"
)

func scopeCommand() *cobra.Command {
	return group("scope", "Manage the scope descriptions on the consent page", scopeList(), scopeSet(), scopeDelete())
}

func scopeList() *cobra.Command {
	return &cobra.Command{
		Use: "list", Short: "List the scopes that have a description", Args: cobra.NoArgs,
		RunE: onDatabase(func(cmd *cobra.Command, _ []string, core *server.Core) error {
			scopes, err := core.Clients.Scopes(cmd.Context())
			if err != nil {
				return err
			}
			return reportList(cmd, scopes, []string{"SCOPE", "DESCRIPTION"}, func(scope client.Scope) []string {
				return []string{scope.Name, scope.Description}
			})
		}),
	}
}

func scopeSet() *cobra.Command {
	var description string
	cmd := &cobra.Command{
		Use: "set NAME --description TEXT", Short: "Set a scope's description", Args: cobra.ExactArgs(1),
		Example: `  latchkey scope set orders:read --description "See your orders"`,
		RunE: onDatabase(func(cmd *cobra.Command, args []string, core *server.Core) error {
			set, err := core.Clients.SetScope(cmd.Context(), client.Scope{Name: args[0], Description: description})
			if err != nil {
				return err
			}
			return report(cmd, set, "For %s the consent page says: %s", set.Name, set.Description)
		}),
	}
	cmd.Flags().StringVar(&description, "description", "", `The consent page's text after "It will be able to:".`)
	_ = cmd.MarkFlagRequired("description")
	return cmd
}

func scopeDelete() *cobra.Command {
	return &cobra.Command{
		Use: "delete NAME", Short: "Remove a scope's description; clients keep the scope", Args: cobra.ExactArgs(1),
		RunE: onDatabase(func(cmd *cobra.Command, args []string, core *server.Core) error {
			if err := core.Clients.DeleteScope(cmd.Context(), args[0]); err != nil {
				return err
			}
			return report(cmd, deleted{Deleted: args[0]}, "Removed the description of %s.", args[0])
		}),
	}
}
