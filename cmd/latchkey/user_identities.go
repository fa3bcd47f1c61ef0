package main

import (
	"strings"

	"github.com/spf13/cobra"

	"github.com/latchkey/latchkey/cmd/latchkey/server"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/storage"
)

func userIdentities() *cobra.Command {
	const short = "List a user's accounts at providers and directories"
	return &cobra.Command{
		Use: "identities USER", Short: short, Long: short + ". " + userReference, Args: cobra.ExactArgs(1),
		RunE: onUser(func(cmd *cobra.Command, _ []string, core *server.Core, user *storage.User) error {
			identities, err := core.Upstreams.Identities(cmd.Context(), user.ID)
			if err != nil {
				return err
			}
			heading := []string{"ID", "PROVIDER", "SUBJECT", "KNOWN AS", "MAPPED ROLES"}
			return reportList(cmd, view.All(identities, view.OfIdentity), heading, func(i view.Identity) []string {
				return []string{i.ID, i.Provider, i.Subject, i.Label, strings.Join(i.MappedRoles, ",")}
			})
		}),
	}
}

func userUnlink() *cobra.Command {
	const short = "Unlink such an account, and end the sessions that came through it"
	return &cobra.Command{
		Use: "unlink USER UPSTREAM", Short: short, Args: cobra.ExactArgs(2),
		Long: short + ". " + userReference + "\nUPSTREAM is an upstream's id, or an ID from `latchkey user identities`.",
		RunE: onUser(func(cmd *cobra.Command, args []string, core *server.Core, user *storage.User) error {
			if err := core.Upstreams.UnlinkAsOperator(cmd.Context(), core.Accounts, actor.CommandLine, user.ID,
				args[1]); err != nil {
				return err
			}
			return report(cmd, deleted{Deleted: args[1]}, "Unlinked %s from %s.", args[1], user.Email)
		}),
	}
}
