package main

import (
	"github.com/spf13/cobra"

	"github.com/latchkey/latchkey/cmd/latchkey/server"
)

func migrateCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "migrate",
		Short: "Bring the database's schema up to date",
		Long: "Bring the database's schema up to date and exit. Every other command does this too.\n" +
			"On a large Postgres it also waits for the search index, which a server builds in the background.",
		Args:  cobra.NoArgs,
		RunE: onDatabase(func(cmd *cobra.Command, _ []string, core *server.Core) error {
			if err := core.IndexSearch(cmd.Context()); err != nil {
				return err
			}
			result := struct {
				From int `json:"from"`
				To   int `json:"to"`
			}(core.Schema)
			if result.From == result.To {
				return report(cmd, result, "The schema is up to date, at version %d.", result.To)
			}
			return report(cmd, result, "Migrated the schema from version %d to %d.", result.From, result.To)
		}),
	}
}
