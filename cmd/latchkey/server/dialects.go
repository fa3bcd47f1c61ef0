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
	"github.com/latchkey/latchkey/internal/access/dpopguard"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/identity/captcha"
	"github.com/latchkey/latchkey/internal/platform/probe"
	"github.com/latchkey/latchkey/keys"
)

// compat is a dialect other than standard.
type compat struct {
	name      string
	routes    func(api.Operations) web.RouteGroup
	tokenTTL  time.Duration
	refreshes bool
	// conflicts is true if its paths clash with standard's. Then only LATCHKEY_DIALECT can mount it at the root.
	conflicts bool
}

// enabledCompats returns the dialects that LATCHKEY_COMPAT enables.
func enabledCompats(cfg *config.Config) []compat {
	all := []compat{
		{name: "session", routes: sessionapi.Routes, tokenTTL: 7 * config.Day, conflicts: true},
		{name: "rbac", routes: rbac.Routes, tokenTTL: config.Day, refreshes: true, conflicts: true},
		{name: "spring", routes: spring.Routes, tokenTTL: config.Day},
		{name: "minimal", routes: minimal.Routes, tokenTTL: 7 * config.Day},
	}
	for i := range all {
		all[i].tokenTTL = cmp.Or(cfg.JWTExpiry.Duration, all[i].tokenTTL)
	}
	return slices.DeleteFunc(all, func(c compat) bool { return !slices.Contains(cfg.Compat, c.name) })
}

// maxTokenTTL returns the longest lifetime of the access tokens that the key ring signs.
func maxTokenTTL(cfg *config.Config) time.Duration {
	longest := cfg.AccessTTL.Duration
	for _, dialect := range enabledCompats(cfg) {
		if cfg.JWTSecret == "" {
			longest = max(longest, dialect.tokenTTL)
		}
	}
	return longest
}

// captcha returns nil unless LATCHKEY_CAPTCHA is on.
func (s *services) captcha() *captcha.Service {
	if s.Config.Captcha != "on" {
		return nil
	}
	return captcha.New(s.DB, s.vault, s.Config.Issuer)
}

func (s *services) standardOperations() api.Operations {
	cfg := s.Config
	return api.Operations{
		Accounts: s.accounts, Sessions: s.sessions, Recovery: s.recovery, Tokens: s.tokens, Metrics: s.Metrics,
		Cookies: s.cookies, Consents: s.consents, Passkeys: s.passkeys, OffersEnrollment: true,
		Upstreams: s.upstreamRegistry, Invitations: s.invitations, Handoffs: s.handoffs, Captcha: s.captcha(),
		APIKeys: s.apiKeys, UserData: s.userData, AcceptsClients: true, Proofs: dpopguard.Proofs{DB: s.DB},
		Policy: session.Policy{
			ClientID:  client.ReservedPrefix + "standard",
			AccessTTL: cfg.AccessTTL.Duration, RefreshTTL: cfg.RefreshTTL.Duration, Grace: cfg.RefreshGrace.Duration,
			Request: session.Request{Audience: []string{cfg.Audience}, OwnAudience: client.ReservedPrefix + "api"},
		},
	}
}

func (s *services) compatOperations(dialect compat) api.Operations {
	operations := s.standardOperations()
	// These tokens live for days, so they get a separate audience that a resource server must choose to accept.
	operations.Policy.Audience, operations.OffersEnrollment = []string{s.Config.Issuer + "/compat"}, false
	operations.Policy.ClientID, operations.Policy.AccessTTL = client.ReservedPrefix+dialect.name, dialect.tokenTTL
	operations.AcceptsClients = false
	if !dialect.refreshes {
		operations.Policy.RefreshTTL = 0
	}
	if secret := s.Config.JWTSecret; secret != "" {
		operations.SharedCodec = &token.SharedSecretCodec{Key: keys.Shared(secret), Issuer: s.Config.Issuer}
	}
	return operations
}

// dialects mounts each dialect under /compat, and also at the root unless another dialect has its paths there.
func (s *services) dialects() (groups []web.RouteGroup) {
	mount := func(group web.RouteGroup, atRoot bool) {
		groups = append(groups, group.Under("/compat/"+group.Name))
		if atRoot {
			groups = append(groups, group)
		}
	}
	bases := map[string]string{}
	for _, dialect := range enabledCompats(s.Config) {
		mount(dialect.routes(s.compatOperations(dialect)), !dialect.conflicts || dialect.name == s.Config.Dialect)
		bases[dialect.name] = s.Config.Issuer + "/compat/" + dialect.name
	}
	mount(standard.Routes(s.standardOperations(), bases), s.Config.Dialect == "standard")
	mount(standard.OrgRoutes(s.standardOperations(), s.Orgs, s.orgCreator, s.orgInvitations), true)

	healthy := func(ctx context.Context) bool { return s.DB.Ping(ctx) == nil }
	if s.Config.StatusURL != "" {
		healthy = probe.New(s.Config.StatusURL).Healthy
	}
	mount(standard.StatusRoutes(s.accounts, healthy), true)
	if service := s.captcha(); service != nil {
		groups = append(groups, api.CaptchaRoutes(service))
	}
	return groups
}
