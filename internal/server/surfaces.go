package server

import (
	"context"
	"net/http"

	"github.com/latchkey/latchkey/handlers"
	"github.com/latchkey/latchkey/handlers/api"
	"github.com/latchkey/latchkey/handlers/api/standard"
	"github.com/latchkey/latchkey/handlers/oauth"
	"github.com/latchkey/latchkey/handlers/system"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/client"
	"github.com/latchkey/latchkey/internal/probe"
	"github.com/latchkey/latchkey/internal/session"
	"github.com/latchkey/latchkey/provider"
)

func (s *services) router(surfaces []web.Surface) http.Handler {
	front := handlers.Front{Log: s.Log, Metrics: s.Metrics, TrustedProxies: s.Config.TrustedProxies, CORSOrigins: s.Config.CORSOrigins}
	return front.Router(surfaces)
}

// surfaces returns all that the main address serves.
func (s *services) surfaces() []web.Surface {
	cfg := s.Config
	healthy := func(ctx context.Context) bool { return s.DB.Ping(ctx) == nil }
	if cfg.StatusURL != "" {
		healthy = probe.New(cfg.StatusURL).Healthy
	}
	status := standard.StatusSurface(s.Accounts, healthy)
	firstParty := standard.Surface(&api.Operations{
		Accounts: s.Accounts, Sessions: s.sessions, Tokens: s.tokens, Metrics: s.Metrics, Audience: cfg.Audience,
		Policy: session.Policy{
			ClientID:  client.ReservedPrefix + "standard",
			AccessTTL: cfg.AccessTTL.Duration, RefreshTTL: cfg.RefreshTTL.Duration, Grace: cfg.RefreshGrace.Duration,
		},
	})
	surfaces := []web.Surface{
		firstParty, firstParty.Under("/compat/standard"), status, status.Under("/compat/standard"),
		oauth.Surface(provider.New(provider.Options{
			Accounts: s.Accounts, Sessions: s.sessions, Clients: s.Clients, Tokens: s.tokens, Metrics: s.Metrics, Audience: cfg.Audience,
			AccessTTL: cfg.AccessTTL.Duration, RefreshTTL: cfg.RefreshTTL.Duration, Grace: cfg.RefreshGrace.Duration,
		})),
		system.Health(s.DB.Ping),
	}
	if cfg.MetricsAddr == "" {
		surfaces = append(surfaces, system.Metrics(s.Metrics.Registry))
	}
	return system.Described(cfg.Issuer, s.version, surfaces)
}
