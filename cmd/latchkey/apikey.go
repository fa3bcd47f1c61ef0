package main

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/latchkey/latchkey/cmd/latchkey/server"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/access/apikey"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

func apiKeyCommand() *cobra.Command {
	return group("apikey", "Manage the API keys of users and organisations",
		apiKeyCreate(), apiKeyList(), apiKeyRevoke())
}

// addOwnerFlags adds --user and --org, of which at most one can be given.
func addOwnerFlags(cmd *cobra.Command) (user, orgName *string) {
	user = cmd.Flags().String("user", "", "The user's ID, UUID, email address or username.")
	orgName = cmd.Flags().String("org", "", "The organisation's slug or ID.")
	cmd.MarkFlagsMutuallyExclusive("user", "org")
	return user, orgName
}

func apiKeyCreate() *cobra.Command {
	cmd := &cobra.Command{
		Use: "create (--user USER | --org ORG) --api ID", Short: "Create a key, and print it", Args: cobra.NoArgs,
		Example: "  latchkey apikey create --org acme --api orders --scope orders:read --name Warehouse",
	}
	var request apikey.Request
	user, orgName := addOwnerFlags(cmd)
	cmd.Flags().StringVar(&request.API, "api", "", "The client `ID` of an API that has --api-keys.")
	cmd.Flags().StringSliceVar(&request.Scopes, "scope", nil,
		"One of the API's scopes. Repeatable. The default is none.")
	cmd.Flags().StringVar(&request.Name, "name", "", "What the key is for.")
	expires := cmd.Flags().String("expires", "90d", "How long the key works, up to 3650d.")
	cmd.MarkFlagsOneRequired("user", "org")
	_ = cmd.MarkFlagRequired("api")
	cmd.RunE = onDatabase(func(cmd *cobra.Command, _ []string, core *server.Core) error {
		lifetime, err := durationFlag("expires", *expires)
		if err != nil {
			return err
		} else if strings.Trim(*expires, "0123456789") == "" { // Elsewhere that means seconds, which nobody wants here.
			return fmt.Errorf("--expires needs a unit, as in %sd", *expires)
		}
		var created apikey.Created
		var owner *storage.User
		if request.Lifetime = &lifetime; *orgName != "" {
			created, err = core.APIKeys().CreateForOrg(cmd.Context(), actor.CommandLine, *orgName, request)
		} else if owner, err = core.Accounts.Find(cmd.Context(), *user); err == nil {
			created, err = core.APIKeys().CreateForUser(cmd.Context(), actor.CommandLine, owner, request)
		}
		if refused := refusal.From(err); refused != nil && refused.Fields.Has("api") {
			return fmt.Errorf("%w. To make an API accept keys, run: latchkey client edit ID --api-keys", err)
		} else if err != nil {
			return err
		}
		shown := view.OfNewAPIKey(created)
		return report(cmd, shown, "Created an API key that works until %s.\n\nid:  %s\nkey: %s\n\n"+
			"Keep the key now: it cannot be shown again.", shown.ExpiresAt.Format(time.RFC3339), shown.ID, shown.Key)
	})
	return cmd
}

func apiKeyList() *cobra.Command {
	cmd := &cobra.Command{Use: "list", Short: "List the keys that have not expired, newest first", Args: cobra.NoArgs}
	user, orgName := addOwnerFlags(cmd)
	cmd.RunE = onDatabase(func(cmd *cobra.Command, _ []string, core *server.Core) (err error) {
		var owner apikey.Owner
		if *user != "" {
			owner.UserID, err = core.Accounts.FindID(cmd.Context(), *user)
		} else {
			owner.OrgID, err = core.Orgs.IDOf(cmd.Context(), *orgName)
		}
		if err != nil {
			return err
		}
		keys, err := core.APIKeys().List(cmd.Context(), owner)
		if err != nil {
			return err
		} else if len(keys) == storage.MaxPage {
			defer cmd.PrintErrln("There may be more: add --user or --org")
		}
		heading := []string{"ID", "KEY", "NAME", "USER", "ORG", "API", "SCOPES", "EXPIRES", "LAST USED"}
		return reportList(cmd, view.Map(keys, view.OfAPIKey), heading, func(k view.APIKey) []string {
			lastUsed := "never"
			if k.LastUsedAt != nil {
				lastUsed = k.LastUsedAt.Format(time.RFC3339)
			}
			return []string{
				k.ID, k.Hint + "...", k.Name, userCell(k.UserID, ""), k.OrgID, k.API, strings.Join(k.Scopes, ","),
				k.ExpiresAt.Format(time.RFC3339), lastUsed,
			}
		})
	})
	return cmd
}

func apiKeyRevoke() *cobra.Command {
	cmd := &cobra.Command{Use: "revoke ID", Short: "Revoke a key, and the tokens for which it was exchanged"}
	return onID(cmd, func(cmd *cobra.Command, id string, core *server.Core) error {
		// "No such key" would tell someone who has pasted a leaked key that it no longer works.
		if !strings.HasPrefix(id, "key_") {
			return errors.New("nothing was revoked. Give the key's ID, which starts with key_. " +
				"To find it, look for the key's first characters in: latchkey apikey list")
		}
		if err := core.APIKeys().Revoke(cmd.Context(), actor.CommandLine, id); err != nil {
			return err
		}
		return report(cmd, map[string]string{"revoked": id}, "Revoked the API key %s.", id)
	})
}
