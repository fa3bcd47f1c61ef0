package server

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/latchkey/latchkey/cmd/latchkey/config"
	"github.com/latchkey/latchkey/handlers/api"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/identity/upstream/connector"
	"github.com/latchkey/latchkey/internal/platform/metrics"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/revocation"
	"github.com/latchkey/latchkey/keys"
	"github.com/latchkey/latchkey/provider"
)

func (c *Core) checkDefaultRole(ctx context.Context) error {
	catalog, err := c.Roles.Catalog(ctx)
	if err != nil {
		return err
	}
	if catalog.RequireKnown(c.Config.DefaultRole) != nil {
		problem := "is " + refusal.Quote(c.Config.DefaultRole) + ": name a role that exists, such as user"
		return config.Problems{"LATCHKEY_DEFAULT_ROLE": problem}
	}
	if role.HasServerPermission(catalog.ServerPermissions(c.Config.DefaultRole)) &&
		c.Config.Registration != "closed" {
		c.Log.WarnContext(ctx,
			"registration is open and LATCHKEY_DEFAULT_ROLE has a server permission, so anyone can get it")
	}
	return nil
}

func (c *Core) checkClients(ctx context.Context) error {
	clients, err := c.Clients.List(ctx)
	for _, app := range clients {
		if client.InheritsAudience(app) && !app.Trusted && slices.Contains(app.Grants, client.GrantCode) {
			c.Log.WarnContext(ctx, "a client has no audience, so its tokens pass wherever first-party ones do: "+
				"give it one with `latchkey client edit ID --audience URL`", "client_id", app.ID)
		}
	}
	return err
}

func (s *services) createDefaultUser(ctx context.Context) error {
	cfg := s.Config
	if cfg.DefaultUserEmail == "" {
		return nil
	}
	created, err := s.accounts.CreateFirst(ctx, account.Signup{
		Profile: account.Profile{
			Name: cfg.DefaultUserName, Username: cfg.DefaultUserUsername, Email: cfg.DefaultUserEmail,
		},
		Password: cfg.DefaultUserPassword,
	}, account.CreateOptions{EmailVerified: true}) // The operator chose this email address.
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
	m.WatchBuild(s.version, keys.RS256Signer())
	m.WatchPool(s.DB.PoolStats)
	m.WatchSAMLCertificates((&expiryWatcher{db: s.DB}).earliest)
	for _, key := range s.keyRequirements() {
		m.WatchKeyAge(string(key.Algorithm), func() time.Duration { return s.ring.Last().ActiveAge(key.Algorithm) })
	}
	metrics.InitSeries(m.Logins, session.LoginSucceeded, refusal.BadCredentials, refusal.Disabled, refusal.Unverified,
		refusal.Throttled, refusal.Locked, refusal.SSORequired,
		refusal.MFARequired, refusal.MFAInvalid, refusal.MFAUnenrolled, refusal.PasskeyRequired, refusal.AccessDenied)
	metrics.InitSeries(m.TokensIssued,
		append([]string{api.GrantLogin, api.GrantRefresh, provider.IDJAGLabel, provider.APIKeyLabel},
			view.Map(client.Grants, client.ShortGrant)...)...)
	metrics.InitSeries(m.UpstreamFaults, connector.Types...)
	metrics.InitSeries(m.Revocations, revocation.Reasons...)
}
