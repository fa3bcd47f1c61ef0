package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/latchkey/latchkey/internal/client"
	"github.com/latchkey/latchkey/internal/config"
	"github.com/latchkey/latchkey/internal/server"
	"github.com/latchkey/latchkey/internal/view"
)

const secretShownOnce = "client_secret: %s\n\nKeep the secret now: it is not stored and cannot be shown again."

func clientCommand() *cobra.Command {
	return group("client", "Manage OAuth clients", clientCreate(), clientList(), clientRotateSecret(), clientDelete())
}

func durationFlag(name, text string) (time.Duration, error) {
	duration, err := config.ParseDuration(text)
	if err != nil {
		return 0, fmt.Errorf("--%s %w", name, err)
	}
	return duration, nil
}

func clientCreate() *cobra.Command {
	var spec client.Spec
	var grace, jwksFile string
	cmd := &cobra.Command{
		Use:   "create --id ID --grant GRANT...",
		Short: "Register a client and print its secret",
		Example: `  latchkey client create --id reports --grant client_credentials --scope reports:read
  latchkey client create --id wiki --grant authorization_code,refresh_token --scope openid,email \
    --redirect-uri https://wiki.example.com/callback
  latchkey client create --id tool --public --grant device_code,refresh_token --scope openid
  latchkey client create --id orders-api --audience https://orders.example.com   # a resource server`,
		Args: cobra.NoArgs,
		RunE: onDatabase(func(cmd *cobra.Command, _ []string, core *server.Core) error {
			if grace != "" {
				duration, err := durationFlag("refresh-grace", grace)
				if err != nil {
					return err
				}
				spec.RefreshGrace = &duration
			}
			if jwksFile != "" {
				jwks, err := os.ReadFile(jwksFile)
				if err != nil || len(jwks) == 0 {
					return cmp.Or(err, errors.New(jwksFile+" is empty"))
				}
				spec.JWKS = strings.TrimPrefix(string(jwks), "\uFEFF")
			}
			spec.Scopes = strings.Fields(strings.Join(spec.Scopes, " "))
			created, secret, err := core.Clients.Create(cmd.Context(), spec)
			if err != nil {
				return err
			}
			if secret == "" {
				return report(cmd, view.OfClient(created, ""), "client_id: %s", created.ID)
			}
			return report(cmd, view.OfClient(created, secret), "client_id:     %s\n"+secretShownOnce, created.ID, secret)
		}),
	}
	flags := cmd.Flags()
	flags.StringVar(&spec.ID, "id", "", "the client id; never reused")
	flags.StringVar(&spec.Name, "name", "", "the name that people see")
	flags.BoolVar(&spec.Public, "public", false, "an app that cannot keep a secret")
	flags.BoolVar(&spec.Trusted, "trusted", false, "skip consent")
	flags.StringSliceVar(&spec.Grants, "grant", nil, "a grant that it may use (repeatable): "+strings.Join(view.All(client.Grants, client.ShortGrant), ", "))
	flags.StringSliceVar(&spec.Scopes, "scope", nil, "a scope that it may ask for (repeatable)")
	flags.StringArrayVar(&spec.Audiences, "audience", nil, "an audience of its tokens (repeatable; default LATCHKEY_AUDIENCE)")
	flags.StringArrayVar(&spec.RedirectURIs, "redirect-uri", nil, "an exact redirect URI (repeatable)")
	flags.StringArrayVar(&spec.PostLogoutURIs, "post-logout-redirect-uri", nil, "where a logout may return to (repeatable; default the redirect URIs)")
	flags.StringVar(&spec.BackchannelLogoutURI, "backchannel-logout-uri", "", "where to post a logout token when a session ends")
	flags.StringVar(&jwksFile, "jwks", "", "a file of public keys for private_key_jwt, in place of a secret")
	flags.BoolVar(&spec.PKCEOptional, "pkce-optional", false, "let a confidential client do without PKCE")
	flags.StringVar(&grace, "refresh-grace", "", "how long a spent refresh token is forgiven (default LATCHKEY_REFRESH_GRACE)")
	_ = cmd.MarkFlagRequired("id")
	return cmd
}

func clientList() *cobra.Command {
	return &cobra.Command{
		Use:   "list",
		Short: "List the clients",
		Args:  cobra.NoArgs,
		RunE: onDatabase(func(cmd *cobra.Command, _ []string, core *server.Core) error {
			clients, err := core.Clients.List(cmd.Context())
			if err != nil {
				return err
			}
			return reportList(cmd, view.OfClients(clients), []string{"ID", "PUBLIC", "GRANTS", "SCOPES", "AUDIENCES"}, func(c view.Client) []string {
				return []string{
					c.ID, strconv.FormatBool(c.Public), strings.Join(view.All(c.Grants, client.ShortGrant), ","), strings.Join(c.Scopes, ","), strings.Join(c.Audiences, ","),
				}
			})
		}),
	}
}

// onClient gives a command its client's id, as the argument or, like create, as --id.
func onClient(cmd *cobra.Command, run func(cmd *cobra.Command, id string, core *server.Core) error) *cobra.Command {
	id := cmd.Flags().String("id", "", "the client id, in place of the argument")
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if *id != "" {
			return cobra.NoArgs(cmd, args)
		}
		return cobra.ExactArgs(1)(cmd, args)
	}
	cmd.RunE = onDatabase(func(cmd *cobra.Command, args []string, core *server.Core) error {
		return run(cmd, append(args, *id)[0], core)
	})
	return cmd
}

func clientRotateSecret() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "rotate-secret ID",
		Short:   "Give a client a new secret",
		Example: "  latchkey client rotate-secret reports --overlap 1h",
	}
	overlapText := cmd.Flags().String("overlap", "0", "how long the old secret keeps working, such as 1h or 7d")
	return onClient(cmd, func(cmd *cobra.Command, id string, core *server.Core) error {
		overlap, err := durationFlag("overlap", *overlapText)
		if err != nil {
			return err
		}
		rotated, secret, err := core.Clients.RotateSecret(cmd.Context(), id, overlap)
		if err != nil {
			return err
		}
		return report(cmd, view.OfClient(rotated, secret), secretShownOnce, secret)
	})
}

func clientDelete() *cobra.Command {
	cmd := &cobra.Command{Use: "delete ID", Short: "Delete a client and revoke its tokens"}
	return onClient(cmd, func(cmd *cobra.Command, id string, core *server.Core) error {
		if err := core.Clients.Delete(cmd.Context(), id); err != nil {
			return err
		}
		return report(cmd, deleted{Deleted: id}, "Deleted the client %s.", id)
	})
}

type deleted struct {
	Deleted string `json:"deleted"`
}
