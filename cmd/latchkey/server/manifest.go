package server

import (
	"context"
	"fmt"

	"github.com/latchkey/latchkey/cmd/latchkey/manifest"
)

// Apply makes the install match a file. It needs the server's secret only if the file may store one.
func (c *Core) Apply(ctx context.Context, file *manifest.Manifest, mode manifest.Mode) (_ []manifest.Change,
	err error) {
	target := manifest.Target{DB: c.DB, Metrics: c.Metrics, DefaultRole: c.Config.DefaultRole}
	if file.NeedsVault() {
		if target.Vault, err = c.OpenVault(ctx); err != nil {
			return nil, err
		}
	}
	return file.Apply(ctx, target, mode)
}

// applyAtStart applies LATCHKEY_CONFIG. It shows no secret, since all that a server prints ends up in a log.
func (c *Core) applyAtStart(ctx context.Context) error {
	if c.Config.File == "" {
		return nil
	}
	file, err := manifest.Load(c.Config.File)
	var changes []manifest.Change
	if err == nil {
		changes, err = c.Apply(ctx, file, manifest.Mode{})
	}
	if err != nil {
		return fmt.Errorf("LATCHKEY_CONFIG: %w", err)
	}
	for _, change := range changes {
		c.Log.InfoContext(ctx, "applied LATCHKEY_CONFIG", "action", change.Action, "kind", change.Kind, "id", change.ID)
		if change.SecretGenerated {
			c.Log.WarnContext(ctx, "nobody knows the secret that was generated: add secret_file or secret_env, or run "+
				"`latchkey "+change.Kind+" rotate-secret "+change.ID+"`")
		}
	}
	return nil
}
