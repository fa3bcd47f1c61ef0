package main

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/latchkey/latchkey/cmd/latchkey/config"
	"github.com/latchkey/latchkey/cmd/latchkey/server"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/caller"
)

func serveCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "serve",
		Short: "Run the server",
		Long: `Run the server. It migrates the database first. On SIGTERM, it finishes the
requests in flight. No setting is required; docs/settings.md lists them all.`,
		Example: `  latchkey serve
  LATCHKEY_CONFIG=latchkey.yaml latchkey serve
  DATABASE_URL=postgres://latchkey@localhost/latchkey LATCHKEY_SECRET_FILE=secret.txt \
    LATCHKEY_ADDR=:8080 LATCHKEY_ISSUER=https://auth.example.com latchkey serve`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			cfg, err := config.Load(os.Environ(), config.ForServing)
			if err != nil {
				return err
			}
			return server.Serve(caller.WithActor(cmd.Context(), actor.Server), cfg, version(), cmd.OutOrStdout())
		},
	}
}
