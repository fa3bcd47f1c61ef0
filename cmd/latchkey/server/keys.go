package server

import (
	"context"
	"errors"
	"fmt"

	"github.com/latchkey/latchkey/internal/platform/revocation"
	"github.com/latchkey/latchkey/keys"
)

// OpenVault unseals the database's keys with the operator's secret.
func (c *Core) OpenVault(ctx context.Context) (*keys.Vault, error) {
	sealing, err := c.DB.SealingKeys().All(ctx)
	if err != nil {
		return nil, err
	}
	secret, err := c.Config.SealingSecret(len(sealing) > 0)
	if err != nil {
		return nil, err
	}
	if previous := c.Config.PreviousSecret; previous != "" {
		changed, err := keys.ChangeSecret(ctx, c.DB, previous, secret)
		if errors.Is(err, keys.ErrWrongSecret) {
			return nil, errors.New("neither LATCHKEY_SECRET nor LATCHKEY_PREVIOUS_SECRET opens this database's keys")
		}
		if err != nil {
			return nil, err
		}
		c.Log.WarnContext(ctx, "the keys are sealed under LATCHKEY_SECRET, so LATCHKEY_PREVIOUS_SECRET can be unset",
			"just_changed", changed)
	}
	vault, err := keys.OpenVault(ctx, c.DB, secret)
	if errors.Is(err, keys.ErrWrongSecret) {
		return nil, fmt.Errorf("%w: set LATCHKEY_SECRET to the secret that the database was set up with, "+
			"or to change it, give that one as LATCHKEY_PREVIOUS_SECRET", err)
	}
	return vault, err
}

// OpenRing returns the key ring for a command, with its first keys made if it had none.
func (c *Core) OpenRing(ctx context.Context) (*keys.Ring, error) {
	vault, err := c.OpenVault(ctx)
	if err != nil {
		return nil, err
	}
	ring := keys.NewRing(c.DB, vault)
	// A command signs nothing, so it has no token life to declare.
	return ring, ring.Prepare(ctx, keys.Need{Algorithm: keys.ES256}, keys.Need{Algorithm: keys.RS256},
		keys.Need{Algorithm: keys.HS256})
}

// keyNeeds keeps keys of both signing algorithms published, so that a change
// of LATCHKEY_SIGNING_ALG surprises no verifier.
func (c *Core) keyNeeds() []keys.Need {
	cfg := c.Config
	return []keys.Need{
		{Algorithm: keys.ES256, TokenLife: longestTokenLife(cfg), HintLife: cfg.SessionMaxAge.Duration},
		{Algorithm: keys.RS256, TokenLife: longestTokenLife(cfg), HintLife: cfg.SessionMaxAge.Duration},
		// A spent refresh token must be recognised for as long as its session can last.
		{Algorithm: keys.HS256, TokenLife: cfg.SessionMaxAge.Duration},
	}
}

// servingRing returns the key ring with keys that suit this server's tokens.
func (c *Core) servingRing(ctx context.Context, vault *keys.Vault) (*keys.Ring, error) {
	cfg, ring := c.Config, keys.NewRing(c.DB, vault)
	if err := revocation.NoteTokenLives(ctx, c.DB, cfg.AccessTTL.Duration, longestTokenLife(cfg)); err != nil {
		return nil, err
	}
	if err := ring.NoteMaxAge(ctx, cfg.JWKSMaxAge.Duration); err != nil {
		return nil, err
	}
	return ring, ring.Prepare(ctx, c.keyNeeds()...)
}
