package main

import (
	"cmp"
	"context"
	"errors"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/latchkey/latchkey/cmd/latchkey/server"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/access/hook"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/storage"
)

func hookCommand() *cobra.Command {
	return group("hook", "Let your own service add claims to tokens, or refuse a sign-up",
		hookAdd(), hookList(), hookEdit(), hookTest(), hookRotateSecret(),
		deleteCommand("hook", "Delete a hook", func(ctx context.Context, core *server.Core, id string) error {
			return (&hook.Registry{DB: core.DB}).Delete(ctx, actor.CommandLine, id)
		}))
}

// hooksOf opens the vault only if needsVault is set, so that the other commands work without LATCHKEY_SECRET.
func hooksOf(cmd *cobra.Command, core *server.Core, needsVault bool) (registry *hook.Registry, err error) {
	if registry = (&hook.Registry{DB: core.DB}); needsVault {
		registry.Vault, err = core.OpenVault(cmd.Context())
	}
	return registry, err
}

func reportHook(cmd *cobra.Command, done string, h *storage.Hook) error {
	text := done + " the hook " + h.ID + ".\n"
	if h.Secret != "" {
		text += "\nsecret: " + h.Secret + "\n\nKeep the secret now: it cannot be shown again.\n"
	}
	return report(cmd, view.OfHook(h), "%sIt is in use now. Check it with: latchkey hook test %s", text, h.ID)
}

func hookAdd() *cobra.Command {
	cmd := &cobra.Command{
		Use: "add --id ID --on token|signup --url URL", Short: "Add a hook, and print its secret", Args: cobra.NoArgs,
		Example: "  latchkey hook add --id billing --on token --url https://app.example.com/hooks/token",
	}
	flags := addOptionFlags(cmd.Flags(), hook.Options, true)
	cmd.RunE = onDatabase(func(cmd *cobra.Command, _ []string, core *server.Core) error {
		values, _, err := flags.values()
		if err != nil {
			return err
		}
		registry, err := hooksOf(cmd, core, true)
		if err != nil {
			return err
		}
		added, err := registry.Create(cmd.Context(), actor.CommandLine, values)
		if err != nil {
			return err
		}
		return reportHook(cmd, "Added", added)
	})
	return cmd
}

func hookList() *cobra.Command {
	return &cobra.Command{
		Use: "list", Short: "List the hooks", Args: cobra.NoArgs,
		RunE: onDatabase(func(cmd *cobra.Command, _ []string, core *server.Core) error {
			all, err := (&hook.Registry{DB: core.DB}).List(cmd.Context())
			if err != nil {
				return err
			}
			heading := []string{"ID", "ON", "URL", "CLIENTS", "FAILS OPEN"}
			return reportList(cmd, view.Map(all, view.OfHook), heading, func(shown view.Hook) []string {
				h := shown.Stored
				return []string{
					h.ID, h.On, h.URL, cmp.Or(strings.Join(h.Clients, ","), "all"), strconv.FormatBool(h.FailOpen),
				}
			})
		}),
	}
}

// changeHook makes a change that may replace the secret, and warns if that has ended an overlap.
func changeHook(
	cmd *cobra.Command, core *server.Core, id string, needsVault bool,
	change func(*hook.Registry) (*storage.Hook, error),
) error {
	registry, err := hooksOf(cmd, core, needsVault)
	if err != nil {
		return err
	}
	before, err := registry.Get(cmd.Context(), id)
	if err != nil {
		return err
	}
	after, err := change(registry)
	if err != nil {
		return err
	}
	warn(cmd, view.OverlapEnded(before.OldUntil, after.OldUntil))
	return reportHook(cmd, "Changed", after)
}

func hookEdit() *cobra.Command {
	cmd := &cobra.Command{
		Use: "edit ID", Short: "Change a hook", Example: "  latchkey hook edit billing --fail-open",
		Long: `Change a hook. A flag replaces the whole value or list; pass "" to clear it.`,
	}
	flags := addOptionFlags(cmd.Flags(), hook.Options, false)
	return onID(cmd, func(cmd *cobra.Command, id string, core *server.Core) error {
		values, hasSecret, err := flags.values()
		if err != nil {
			return err
		}
		return changeHook(cmd, core, id, hasSecret, func(registry *hook.Registry) (*storage.Hook, error) {
			return registry.Update(cmd.Context(), actor.CommandLine, id, values)
		})
	})
}

func hookRotateSecret() *cobra.Command {
	cmd := &cobra.Command{Use: "rotate-secret ID", Short: "Give a hook a new secret"}
	overlapText := cmd.Flags().String("overlap", "1d", "How long requests are also signed with the old secret.")
	return onID(cmd, func(cmd *cobra.Command, id string, core *server.Core) error {
		overlap, err := durationFlag("overlap", *overlapText)
		if err != nil {
			return err
		}
		return changeHook(cmd, core, id, true, func(registry *hook.Registry) (*storage.Hook, error) {
			return registry.RotateSecret(cmd.Context(), actor.CommandLine, id, overlap)
		})
	})
}

func hookTest() *cobra.Command {
	cmd := &cobra.Command{Use: "test ID", Short: "Ask a hook about a user from this machine, and print its answer"}
	user := cmd.Flags().String("user", "",
		"The user to ask about. The default is test@example.com, who need not exist.")
	return onID(cmd, func(cmd *cobra.Command, id string, core *server.Core) error {
		registry, err := hooksOf(cmd, core, true)
		if err != nil {
			return err
		}
		result, err := registry.Test(cmd.Context(), actor.CommandLine, id, *user)
		if err != nil {
			return err
		}
		if err := report(cmd, result, "%s (%d ms)", result.Result, result.Milliseconds); err != nil || result.OK {
			return err
		}
		return errors.New(`the hook failed: within 2 seconds, it must respond 200 with {"claims": {...}}, ` +
			`{"deny": "..."} or {}`)
	})
}
