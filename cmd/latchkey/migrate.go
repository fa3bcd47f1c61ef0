package main

import (
	"github.com/spf13/cobra"

	"github.com/latchkey/latchkey/cmd/latchkey/server"
)

func migrateCommand() *cobra.Command {
	var searchIndex bool
	cmd := &cobra.Command{
		Use:   "migrate",
		Short: "Bring the database's schema up to date",
		Long:  "Bring the database's schema up to date and exit. Every other command does this too.",
		Args:  cobra.NoArgs,
		RunE: onDatabase(func(cmd *cobra.Command, _ []string, core *server.Core) error {
			if err := reportSchema(cmd, core); err != nil || !searchIndex {
				return err
			}
			return core.AwaitSearchIndex(cmd.Context())
		}),
	}
	cmd.Flags().BoolVar(&searchIndex, "search-index", false,
		"on a large Postgres, also wait for the index that a server would build in the background")
	return cmd
}

func reportSchema(cmd *cobra.Command, core *server.Core) error {
	result := struct {
		From int `json:"from"`
		To   int `json:"to"`
	}(core.Schema)
	if result.From == result.To {
		return report(cmd, result, "The schema is up to date, at version %d.", result.To)
	}
	return report(cmd, result, "Migrated the schema from version %d to %d.", result.From, result.To)
}
