package main

import (
	"context"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/latchkey/latchkey/cmd/latchkey/server"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/access/registration"
	"github.com/latchkey/latchkey/storage"
)

func registrationCommand() *cobra.Command {
	return group("registration", "Manage the clients that registered themselves", registrationList(),
		registrationChange("block ID", "Block a client and end its sessions", "Blocked", registration.Store.Block),
		registrationChange("unblock ID", "Unblock a client", "Unblocked", registration.Store.Unblock),
		registrationChange("delete ID", "Delete a client and end its sessions", "Deleted", registration.Store.Delete),
		registrationToken(), registrationRevokeTokens())
}

func registrationList() *cobra.Command {
	cmd := &cobra.Command{Use: "list", Short: "List up to 500 clients, used ones first", Args: cobra.NoArgs}
	search := cmd.Flags().String("search", "", "Show only clients whose ID, name or redirect URI contains this text.")
	cmd.RunE = onDatabase(func(cmd *cobra.Command, _ []string, core *server.Core) error {
		rows, err := core.Registrations.List(cmd.Context(), *search)
		if err != nil {
			return err
		}
		return reportList(cmd, view.Map(rows, view.OfRegistration), []string{"ID", "NAME", "STATE", "REDIRECT URIS"},
			func(r view.Registration) []string {
				return []string{r.ClientID, r.Name, r.State(), strings.Join(r.RedirectURIs, " ")}
			})
	})
	return cmd
}

func registrationChange(
	use, short, done string, act func(registration.Store, context.Context, string) (*storage.Registration, error),
) *cobra.Command {
	return onID(&cobra.Command{Use: use, Short: short}, func(cmd *cobra.Command, id string, core *server.Core) error {
		row, err := act(core.Registrations, cmd.Context(), id)
		if err != nil {
			return err
		}
		return report(cmd, view.OfRegistration(row), "%s the client %s.", done, row.ClientID)
	})
}

func registrationToken() *cobra.Command {
	cmd := &cobra.Command{
		Use: "token", Short: "Create an initial access token, for LATCHKEY_CLIENT_REGISTRATION=token",
		Args: cobra.NoArgs,
	}
	expires := cmd.Flags().String("expires", "7d", "The token's lifetime, up to 365d.")
	uses := cmd.Flags().Int64("uses", 1, "The number of clients that the token can register.")
	cmd.RunE = onDatabase(func(cmd *cobra.Command, _ []string, core *server.Core) error {
		lifetime, err := durationFlag("expires", *expires)
		if err != nil {
			return err
		}
		created, err := core.Registrations.NewInitialToken(cmd.Context(), lifetime, *uses)
		if err != nil {
			return err
		}
		return report(cmd, created, "%s\n\nIt works until %s. %s", created.Token,
			created.ExpiresAt.Format(time.RFC3339), keepTheSecret)
	})
	return cmd
}

func registrationRevokeTokens() *cobra.Command {
	return &cobra.Command{
		Use: "revoke-tokens", Short: "Revoke all initial access tokens", Args: cobra.NoArgs,
		RunE: onDatabase(func(cmd *cobra.Command, _ []string, core *server.Core) error {
			if err := core.Registrations.RevokeInitialTokens(cmd.Context()); err != nil {
				return err
			}
			return report(cmd, deleted{Deleted: "initial tokens"}, "Revoked all initial tokens.")
		}),
	}
}
