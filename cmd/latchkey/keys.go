package main

import (
	"cmp"
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/latchkey/latchkey/cmd/latchkey/config"
	"github.com/latchkey/latchkey/cmd/latchkey/server"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/keys"
)

func keysCommand() *cobra.Command {
	return group("keys", "Manage the signing keys",
		&cobra.Command{
			Use: "list", Short: "List the keys", Args: cobra.NoArgs, RunE: onDatabase(printKeys),
		},
		&cobra.Command{
			Use: "rotate", Short: "Activate the pending keys", Args: cobra.NoArgs,
			Long: `Activate the pending keys. If verifiers may not have fetched a key yet, its
activation is delayed. A running server then activates it at the time shown.`,
			RunE: changeKeys(func(ctx context.Context, ring *keys.Ring, _ []string) error { return ring.Rotate(ctx) }),
		},
		&cobra.Command{
			Use: "revoke KID", Short: "Revoke a leaked key immediately", Args: cobra.ExactArgs(1),
			Long: `Revoke a leaked key. Every token that it signed stops working, so clients must refresh
their access tokens. An HS256 key signs refresh tokens, so their users must log in again.`,
			RunE: changeKeys(
				func(ctx context.Context, ring *keys.Ring, args []string) error { return ring.Revoke(ctx, args[0]) }),
		})
}

func changeKeys(change func(context.Context, *keys.Ring, []string) error) func(*cobra.Command, []string) error {
	return withCore(config.ForKeys, func(cmd *cobra.Command, args []string, core *server.Core) error {
		ring, err := core.OpenRing(cmd.Context())
		if err == nil {
			err = change(cmd.Context(), ring, args)
		}
		if err != nil {
			return err
		}
		return printKeys(cmd, args, core)
	})
}

func printKeys(cmd *cobra.Command, _ []string, core *server.Core) error {
	stored, err := core.DB.Keys().All(cmd.Context())
	if err != nil {
		return err
	}
	cell := func(t *time.Time) string {
		if t == nil {
			return "-"
		}
		return t.Format(time.RFC3339)
	}
	heading := []string{"KID", "ALGORITHM", "STATE", "SIGNS FROM", "REMOVED AT"}
	return reportList(cmd, view.OfKeys(stored, core.Config.KeyRotation.Duration), heading, func(k view.Key) []string {
		return []string{k.ID, k.Algorithm, k.State, cell(cmp.Or(k.ActivatedAt, k.ActivatesAt)), cell(k.RemovedAt)}
	})
}
