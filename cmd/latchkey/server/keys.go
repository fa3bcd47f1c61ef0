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

// OpenRing returns the key ring for a command, and creates the first keys if there are none.
func (c *Core) OpenRing(ctx context.Context) (*keys.Ring, error) {
	vault, err := c.OpenVault(ctx)
	if err != nil {
		return nil, err
	}
	ring := keys.NewRing(c.DB, vault)
	// A command signs no tokens, so it declares no token lifetime.
	return ring, ring.Prepare(ctx, keys.Requirement{Algorithm: keys.ES256}, keys.Requirement{Algorithm: keys.RS256},
		keys.Requirement{Algorithm: keys.HS256})
}

// keyRequirements lists both signing algorithms, so that verifiers already have the key if LATCHKEY_SIGNING_ALG
// changes.
func (c *Core) keyRequirements() []keys.Requirement {
	cfg := c.Config
	return []keys.Requirement{
		{Algorithm: keys.ES256, TokenLifetime: maxTokenTTL(cfg), HintLifetime: cfg.SessionMaxAge.Duration},
		{Algorithm: keys.RS256, TokenLifetime: maxTokenTTL(cfg), HintLifetime: cfg.SessionMaxAge.Duration},
		// To detect reuse, a consumed refresh token must stay verifiable for as long as its session can last.
		{Algorithm: keys.HS256, TokenLifetime: cfg.SessionMaxAge.Duration},
	}
}

// servingRing records this server's token lifetimes, and returns a key ring that is ready to sign.
func (c *Core) servingRing(ctx context.Context, vault *keys.Vault) (*keys.Ring, error) {
	cfg, ring := c.Config, keys.NewRing(c.DB, vault)
	if err := revocation.RecordTokenLifetimes(ctx, c.DB, cfg.AccessTTL.Duration, maxTokenTTL(cfg)); err != nil {
		return nil, err
	}
	if err := ring.SetJWKSMaxAge(ctx, cfg.JWKSMaxAge.Duration); err != nil {
		return nil, err
	}
	return ring, ring.Prepare(ctx, c.keyRequirements()...)
}
