package main

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/latchkey/latchkey/cmd/latchkey/config"
	"github.com/latchkey/latchkey/cmd/latchkey/server"
)

func backupCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "backup FILE",
		Short: "Back up the SQLite database",
		Long: `Write a consistent copy of the SQLite database to a new file. The server may
keep running. The copy does not contain the secret, so back that up separately.

To restore, stop the server and put the copy into an empty data directory as
latchkey.db. Put the secret file beside it, or set LATCHKEY_SECRET.`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			cfg, err := config.Load(os.Environ(), config.ForData)
			if err == nil {
				err = server.Backup(cmd.Context(), cfg, args[0])
			}
			if err != nil {
				return err
			}
			secret := cfg.SecretPath()
			if cfg.Secret != "" {
				secret = "LATCHKEY_SECRET"
			}
			return report(cmd, struct {
				File string `json:"file"`
			}{args[0]}, "Wrote %s. Restoring it also takes %s.", args[0], secret)
		},
	}
}
