package server

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/latchkey/latchkey/cmd/latchkey/config"
	"github.com/latchkey/latchkey/handlers/api"
	"github.com/latchkey/latchkey/handlers/api/minimal"
	"github.com/latchkey/latchkey/handlers/api/rbac"
	sessionapi "github.com/latchkey/latchkey/handlers/api/session"
	"github.com/latchkey/latchkey/handlers/api/spring"
	"github.com/latchkey/latchkey/handlers/api/standard"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/probe"
	"github.com/latchkey/latchkey/keys"
)

// compat is a dialect other than standard.
type compat struct {
	name      string
	surface   func(api.Operations) web.Surface
	tokenLife time.Duration
	refreshes bool
	// rival says that its routes clash with standard's, so it is at the root only by setting.
	rival bool
}

// compats returns the dialects that are switched on.
func compats(cfg *config.Config) []compat {
	all := []compat{
		{name: "session", surface: sessionapi.Surface, tokenLife: 7 * config.Day, rival: true},
		{name: "rbac", surface: rbac.Surface, tokenLife: config.Day, refreshes: true, rival: true},
		{name: "spring", surface: spring.Surface, tokenLife: config.Day},
		{name: "minimal", surface: minimal.Surface, tokenLife: 7 * config.Day},
	}
	for i := range all {
		all[i].tokenLife = cmp.Or(cfg.JWTExpiry.Duration, all[i].tokenLife)
	}
	return slices.DeleteFunc(all, func(c compat) bool { return !slices.Contains(cfg.Compat, c.name) })
}

// longestTokenLife is that of the longest-lived access token that the key ring signs.
func longestTokenLife(cfg *config.Config) time.Duration {
	longest := cfg.AccessTTL.Duration
	for _, dialect := range compats(cfg) {
		if cfg.JWTSecret == "" {
			longest = max(longest, dialect.tokenLife)
		}
	}
	return longest
}

func (s *services) standardOperations() api.Operations {
	cfg := s.Config
	return api.Operations{
		Accounts: s.accounts, Sessions: s.sessions, Recovery: s.recovery, Tokens: s.tokens, Metrics: s.Metrics,
		Cookies:  s.cookies,
		Consents: s.consents, Passkeys: s.passkeys, OffersEnrollment: true,
		Upstreams: s.upstreamRegistry, Invitations: s.invitations, Handoffs: s.handoffs,
		Policy: session.Policy{
			ClientID:  client.ReservedPrefix + "standard",
			AccessTTL: cfg.AccessTTL.Duration, RefreshTTL: cfg.RefreshTTL.Duration, Grace: cfg.RefreshGrace.Duration,
			Request: session.Request{Audience: []string{cfg.Audience}, OwnAudience: client.ReservedPrefix + "api"},
		},
	}
}

func (s *services) compatOperations(dialect compat) api.Operations {
	operations := s.standardOperations()
	// These tokens live for days, so a resource server has to opt in to them.
	operations.Policy.Audience, operations.OffersEnrollment = []string{s.Config.Issuer + "/compat"}, false
	operations.Policy.ClientID, operations.Policy.AccessTTL = client.ReservedPrefix+dialect.name, dialect.tokenLife
	if !dialect.refreshes {
		operations.Policy.RefreshTTL = 0
	}
	if secret := s.Config.JWTSecret; secret != "" {
		operations.Shared = &token.Shared{Key: keys.Shared(secret), Issuer: s.Config.Issuer}
	}
	return operations
}

// dialects returns each dialect under /compat, and at the root unless another has its place.
func (s *services) dialects() (surfaces []web.Surface) {
	mount := func(surface web.Surface, atRoot bool) {
		surfaces = append(surfaces, surface.Under("/compat/"+surface.Name))
		if atRoot {
			surfaces = append(surfaces, surface)
		}
	}
	bases := map[string]string{}
	for _, dialect := range compats(s.Config) {
		mount(dialect.surface(s.compatOperations(dialect)), !dialect.rival || dialect.name == s.Config.Dialect)
		bases[dialect.name] = s.Config.Issuer + "/compat/" + dialect.name
	}
	mount(standard.Surface(s.standardOperations(), bases), s.Config.Dialect == "standard")

	healthy := func(ctx context.Context) bool { return s.DB.Ping(ctx) == nil }
	if s.Config.StatusURL != "" {
		healthy = probe.New(s.Config.StatusURL).Healthy
	}
	mount(standard.StatusSurface(s.accounts, healthy), true)
	return surfaces
}
