// Latchkey is an OAuth 2 and OpenID Connect authorization server.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/latchkey/latchkey/cmd/latchkey/config"
	"github.com/latchkey/latchkey/cmd/latchkey/server"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/caller"
)

func main() {
	runtime.MemProfileRate = 0 // The memory profile is never read, and its tables take a megabyte.
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	if err := rootCommand().ExecuteContext(caller.WithActor(ctx, actor.CommandLine)); err != nil {
		fmt.Fprintln(os.Stderr, "latchkey:", err)
		os.Exit(1)
	}
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "latchkey",
		Short: "An OAuth 2 and OpenID Connect authorization server",
		Long: `Latchkey is an OAuth 2 and OpenID Connect authorization server.

Settings come from environment variables. By default, Latchkey uses a SQLite
database in ./data. Set DATABASE_URL to use Postgres. Commands work directly on
the database, whether or not a server is running.`,
		Version:       version(),
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.PersistentFlags().Bool("json", false, "Print the result as JSON.")
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see `%s --help`", err, cmd.CommandPath())
	})
	root.AddCommand(serveCommand(), migrateCommand(), backupCommand(), versionCommand(), clientCommand(), userCommand(),
		roleCommand(), scopeCommand(), upstreamCommand(), scimCommand(), webhookCommand(), keysCommand(),
		hookCommand(), apiKeyCommand(), auditCommand(),
		healthCommand(), doctorCommand(), registrationCommand(), applyCommand(), dumpCommand(), themeCommand(),
		orgCommand(), samlCommand())
	explainArgs(root)
	return root
}

func group(use, short string, commands ...*cobra.Command) *cobra.Command {
	parent := &cobra.Command{
		Use: use, Short: short, Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	parent.AddCommand(commands...)
	return parent
}

type action func(cmd *cobra.Command, args []string, core *server.Core) error

// onDatabase opens and migrates the database, then runs the action.
func onDatabase(run action) func(*cobra.Command, []string) error {
	return withCore(config.ForData, run)
}

func withCore(purpose config.Purpose, run action) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		cfg, err := config.Load(os.Environ(), purpose)
		if err != nil {
			return err
		}
		open := server.Open
		if dryRun, _ := cmd.Flags().GetBool("dry-run"); dryRun {
			open = server.OpenWithoutCreating
		}
		core, err := open(cmd.Context(), cfg, server.NewLogger(cfg))
		if err != nil {
			return err
		}
		defer func() { _ = core.Close() }()
		return run(cmd, args, core)
	}
}

// deleteCommand returns the command that deletes a client, an upstream or a webhook by its ID.
func deleteCommand(noun, short string, remove func(context.Context, *server.Core, string) error) *cobra.Command {
	cmd := &cobra.Command{Use: "delete ID", Short: short}
	return onID(cmd, func(cmd *cobra.Command, id string, core *server.Core) error {
		if err := remove(cmd.Context(), core, id); err != nil {
			return err
		}
		return report(cmd, deleted{Deleted: id}, "Deleted the %s %s.", noun, id)
	})
}

// onID lets a command take an ID either as its argument or, like the create commands, as --id.
func onID(cmd *cobra.Command, run func(cmd *cobra.Command, id string, core *server.Core) error) *cobra.Command {
	id := cmd.Flags().String("id", "", "The ID, as an alternative to the argument.")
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

// explainArgs adds each command's usage line to its errors about arguments, which do not say what is missing.
func explainArgs(cmd *cobra.Command) {
	for _, child := range cmd.Commands() {
		explainArgs(child)
	}
	if check := cmd.Args; check != nil && !cmd.HasSubCommands() {
		cmd.Args = func(cmd *cobra.Command, args []string) error {
			if err := check(cmd, args); err != nil {
				return fmt.Errorf("%w\nUsage: %s", err, cmd.UseLine())
			}
			return nil
		}
	}
}
