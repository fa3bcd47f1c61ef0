package main

import (
	"cmp"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/latchkey/latchkey/cmd/latchkey/server"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/identity/upstream"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/storage"
)

func userIdentities() *cobra.Command {
	return userSubcommand("identities", "List a user's linked upstream accounts",
		func(cmd *cobra.Command, _ []string, core *server.Core, user *storage.User) error {
			identities, err := core.Upstreams.Identities(cmd.Context(), user.ID)
			if err != nil {
				return err
			}
			heading := []string{"ID", "PROVIDER", "SUBJECT", "KNOWN AS", "MAPPED ROLES"}
			return reportList(cmd, view.Map(identities, view.OfIdentity), heading, func(i view.Identity) []string {
				return []string{i.ID, i.Provider, i.Subject, i.Label, strings.Join(i.MappedRoles, ",")}
			})
		})
}

func userLink() *cobra.Command {
	var request upstream.LinkRequest
	cmd := &cobra.Command{
		Use: "link USER UPSTREAM", Short: "Link an upstream account to a user at their next sign-in",
		Long: `Link an upstream account to a user when they next sign in there, within 30 days.
The upstream account must have the user's email address, or match --subject.
It replaces any account that is linked at that upstream. Nothing else is removed.
` + userReference,
		Example: "  latchkey user link emma@example.com corp",
		Args:    cobra.ExactArgs(2),
		RunE: onUser(func(cmd *cobra.Command, args []string, core *server.Core, user *storage.User) error {
			request.UpstreamID = args[1]
			allowed, err := core.Upstreams.AllowLink(cmd.Context(), actor.CommandLine, user.ID, request)
			if err != nil {
				return err
			}
			return report(cmd, allowed, "The next sign-in of %s at %s joins user %d, until %s.",
				cmp.Or(request.Subject, user.Email), args[1], user.ID, allowed.ExpiresAt.Format(time.RFC3339))
		}),
	}
	cmd.Flags().StringVar(&request.Subject, "subject", "",
		"The user's ID at the upstream. Needed if their email address there is different or unverified.")
	return cmd
}

func userUnlink() *cobra.Command {
	const short = "Unlink a user's account at an upstream, and end the sessions that came through it"
	return &cobra.Command{
		Use: "unlink USER UPSTREAM", Short: short, Args: cobra.ExactArgs(2),
		Long: short + ". " + userReference + "\nUPSTREAM is an upstream's ID, or an ID from `latchkey user identities`.\n" +
			"This command also cancels a pending `latchkey user link`.",
		RunE: onUser(func(cmd *cobra.Command, args []string, core *server.Core, user *storage.User) error {
			if err := core.Upstreams.UnlinkAsOperator(cmd.Context(), actor.CommandLine, user.ID, args[1]); err != nil {
				return err
			}
			return report(cmd, deleted{Deleted: args[1]}, "Unlinked %s from %s.", args[1], user.Email)
		}),
	}
}
