package main

import (
	"github.com/spf13/cobra"

	"github.com/latchkey/latchkey/cmd/latchkey/server"
	"github.com/latchkey/latchkey/storage"
)

func migrateCommand() *cobra.Command {
	var searchIndex bool
	cmd := &cobra.Command{
		Use:   "migrate",
		Short: "Bring the database's schema up to date",
		Long:  "Bring the database's schema up to date and exit. The server and most commands do this at start.",
		Args:  cobra.NoArgs,
		RunE: onDatabase(func(cmd *cobra.Command, _ []string, core *server.Core) error {
			if err := reportSchema(cmd, core); err != nil || !searchIndex {
				return err
			}
			return awaitSearchIndex(cmd, core)
		}),
	}
	cmd.Flags().BoolVar(&searchIndex, "search-index", false,
		"On a large Postgres database, also build the user search index now. A server builds it in the background.")
	return cmd
}

func awaitSearchIndex(cmd *cobra.Command, core *server.Core) error {
	if err := core.AwaitSearchIndex(cmd.Context()); err != nil {
		return err
	}
	indexed, err := core.DB.HasSearchIndex(cmd.Context())
	if err == nil && !indexed {
		cmd.PrintErrf("No search index was built. It needs a UTF8 Postgres database with at least %d users, "+
			"and no large gaps in their IDs.\n", storage.SearchIndexMinUsers)
	}
	return err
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
