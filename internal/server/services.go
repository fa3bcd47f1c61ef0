package server

import (
	"context"
	"fmt"
	"strings"

	"github.com/latchkey/latchkey/handlers/api"
	"github.com/latchkey/latchkey/internal/account"
	"github.com/latchkey/latchkey/internal/client"
	"github.com/latchkey/latchkey/internal/config"
	"github.com/latchkey/latchkey/internal/metrics"
	"github.com/latchkey/latchkey/internal/refusal"
	"github.com/latchkey/latchkey/internal/role"
	"github.com/latchkey/latchkey/internal/session"
	"github.com/latchkey/latchkey/internal/token"
	"github.com/latchkey/latchkey/keys"
)

// services is Core with all that serving needs.
type services struct {
	*Core
	version  string
	ring     *keys.Ring
	tokens   *token.Codec
	sessions *session.Service
}

func newServices(ctx context.Context, core *Core, version string) (*services, error) {
	cfg := core.Config
	vault, err := core.OpenVault(ctx)
	if err != nil {
		return nil, err
	}
	s := &services{Core: core, version: version, ring: keys.NewRing(core.DB, vault)}
	s.tokens = &token.Codec{Ring: s.ring, Issuer: cfg.Issuer, Algorithm: keys.Algorithm(cfg.SigningAlg)}
	s.sessions = &session.Service{
		DB: core.DB, Tokens: s.tokens, Roles: role.NewResolver(core.DB), Clients: core.Clients,
		Metrics: core.Metrics, Log: core.Log, MaxAge: cfg.SessionMaxAge.Duration,
	}
	if err := s.ring.Prepare(ctx,
		keys.Need{Algorithm: s.tokens.Algorithm, TokenLife: cfg.AccessTTL.Duration},
		// A spent refresh token must be recognised for as long as its session can last.
		keys.Need{Algorithm: keys.HS256, TokenLife: cfg.SessionMaxAge.Duration},
	); err != nil {
		return nil, err
	}
	if err := s.checkDefaultRole(ctx); err != nil {
		return nil, err
	}
	s.startMetrics()
	return s, s.createDefaultUser(ctx)
}

func (s *services) checkDefaultRole(ctx context.Context) error {
	catalog, err := role.Load(ctx, s.DB.Handle)
	if err != nil {
		return err
	}
	if catalog.RequireKnown(s.Config.DefaultRole) != nil {
		return config.Problems{"LATCHKEY_DEFAULT_ROLE": "is " + refusal.Quote(s.Config.DefaultRole) + ": name a role that exists, such as user"}
	}
	return nil
}

func (s *services) createDefaultUser(ctx context.Context) error {
	cfg := s.Config
	if cfg.DefaultUserEmail == "" {
		return nil
	}
	created, err := s.Accounts.CreateFirst(ctx, account.Signup{
		Profile:  account.Profile{Name: cfg.DefaultUserName, Username: cfg.DefaultUserUsername, Email: cfg.DefaultUserEmail},
		Password: cfg.DefaultUserPassword,
	})
	if refused := refusal.From(err); refused != nil && len(refused.Fields) > 0 {
		problems := config.Problems{}
		for _, field := range refused.Fields {
			problems["DEFAULT_USER_"+strings.ToUpper(field.Name)] = "is refused: " + field.Problem
		}
		return problems
	}
	if err != nil {
		return fmt.Errorf("create the default user: %w", err)
	}
	if created {
		s.Log.InfoContext(ctx, "created the first admin from the DEFAULT_USER_ settings")
	}
	return nil
}

func (s *services) startMetrics() {
	m := s.Metrics
	m.WatchBuild(s.version)
	m.WatchPool(s.DB.PoolStats)
	metrics.StartAtZero(m.Logins, session.LoginSucceeded, refusal.BadCredentials, refusal.Disabled)
	metrics.StartAtZero(m.TokensIssued, append([]string{api.GrantLogin, api.GrantRefresh}, client.Grants...)...)
	metrics.StartAtZero(m.Revocations, session.ReasonLogout, session.ReasonRevoke, session.ReasonReplay)
}
