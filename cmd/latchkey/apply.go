package main

import (
	"errors"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/latchkey/latchkey/cmd/latchkey/manifest"
	"github.com/latchkey/latchkey/cmd/latchkey/server"
	"github.com/latchkey/latchkey/handlers/view"
)

type applied struct {
	DryRun  bool              `json:"dry_run"`
	Changes []manifest.Change `json:"changes"`
}

func applyCommand() *cobra.Command {
	var mode manifest.Mode
	cmd := &cobra.Command{
		Use:   "apply FILE",
		Short: "Make roles, clients, upstreams and the rest of the configuration match a file",
		Long: `Make roles, scopes, clients, upstreams, SCIM connections, webhooks, hooks and
organisation roles match a YAML or JSON file. Pass - to read standard input. All
changes are made in one transaction. If an entry leaves out a key, that setting
is reset to its default.`,
		Example: "  latchkey apply latchkey.yaml --dry-run",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return errors.New("name the file, as in `latchkey apply latchkey.yaml`")
			}
			file, err := manifest.Load(args[0])
			if err != nil {
				return err
			}
			return onDatabase(func(cmd *cobra.Command, _ []string, core *server.Core) error {
				warnIfNewDatabase(cmd, core)
				changes, err := core.Apply(cmd.Context(), file, mode)
				if err != nil {
					return err
				}
				return report(cmd, applied{mode.DryRun, changes}, "%s", changesText(changes, mode))
			})(cmd, args)
		},
	}
	cmd.Flags().BoolVar(&mode.DryRun, "dry-run", false, "Show the changes without making them.")
	cmd.Flags().BoolVar(&mode.Prune, "prune", false, "Delete the stored items that the file's lists leave out.")
	return cmd
}

// warnIfNewDatabase warns that there was no SQLite database, which usually means the wrong working directory.
func warnIfNewDatabase(cmd *cobra.Command, core *server.Core) {
	if core.Schema.From == 0 && core.Config.OnSQLite() && !wantsJSON(cmd) {
		cmd.PrintErrf("There was no database in %s, so this starts from an empty one. "+
			"LATCHKEY_DATA_DIR names another.\n", core.Config.DataDir)
	}
}

func changesText(changes []manifest.Change, mode manifest.Mode) string {
	if len(changes) == 0 {
		return "No changes."
	}
	text := strings.Join(view.Map(changes, manifest.Change.String), "\n")
	switch {
	case mode.DryRun:
		return text + "\n\nThis was a dry run: nothing was changed."
	case slices.ContainsFunc(changes, func(c manifest.Change) bool { return c.SecretGenerated }):
		return text + "\n\nApplied. Keep the secrets now: they cannot be shown again."
	}
	return text + "\n\nApplied."
}

func dumpCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "dump", Short: "Print the configuration as a file for apply, without secrets", Args: cobra.NoArgs,
		Example: "  latchkey dump > latchkey.yaml\n  latchkey dump --schema > latchkey.schema.json",
	}
	wantsSchema := cmd.Flags().Bool("schema", false, "Print the file's JSON Schema, for editors.")
	write := func(text []byte, err error) error {
		if err == nil {
			_, err = cmd.OutOrStdout().Write(text)
		}
		return err
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *wantsSchema {
			return write(manifest.Schema())
		}
		return onDatabase(func(cmd *cobra.Command, _ []string, core *server.Core) error {
			warnIfNewDatabase(cmd, core)
			return write(manifest.Dump(cmd.Context(), manifest.Target{DB: core.DB}, wantsJSON(cmd)))
		})(cmd, args)
	}
	return cmd
}
