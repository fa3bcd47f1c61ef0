package server

import (
	"context"
	"net/http"

	"github.com/latchkey/latchkey/handlers"
	"github.com/latchkey/latchkey/handlers/admin"
	"github.com/latchkey/latchkey/handlers/forward"
	"github.com/latchkey/latchkey/handlers/oauth"
	"github.com/latchkey/latchkey/handlers/openapi"
	"github.com/latchkey/latchkey/handlers/pages"
	accountpages "github.com/latchkey/latchkey/handlers/pages/account"
	"github.com/latchkey/latchkey/handlers/pages/console"
	"github.com/latchkey/latchkey/handlers/pages/orgs"
	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/saml"
	"github.com/latchkey/latchkey/handlers/scim"
	"github.com/latchkey/latchkey/handlers/system"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/dpopguard"
	"github.com/latchkey/latchkey/internal/access/feed"
	"github.com/latchkey/latchkey/internal/access/forwardauth"
	"github.com/latchkey/latchkey/internal/access/hook"
	"github.com/latchkey/latchkey/internal/access/registration"
	"github.com/latchkey/latchkey/internal/access/samlidp"
	"github.com/latchkey/latchkey/internal/access/savedpage"
	"github.com/latchkey/latchkey/internal/access/webhook"
	"github.com/latchkey/latchkey/internal/identity/org"
	"github.com/latchkey/latchkey/internal/identity/provisioning"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/fetch"
	"github.com/latchkey/latchkey/internal/platform/idempotency"
	"github.com/latchkey/latchkey/internal/platform/proxycheck"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/provider"
)

func (s *services) router(groups []web.RouteGroup) http.Handler {
	middleware := handlers.Middleware{
		Log: s.Log, Metrics: s.Metrics, TrustedProxies: s.Config.TrustedProxies, CORSOrigins: s.Config.CORSOrigins,
		BasePath: s.site.Issuer.Path,
	}
	return middleware.Router(groups)
}

func (s *services) routeGroups(closing <-chan struct{}) []web.RouteGroup {
	cfg := s.Config
	adminAPI := &admin.API{
		Operations: s.standardOperations(), Roles: s.Roles, Clients: s.Clients, Audit: audit.Log{DB: s.DB},
		Journal: s.Journal, KeyRotation: cfg.KeyRotation.Duration, Registrations: s.Registrations,
		Previewer: s.Previewer(), Orgs: s.Orgs, OrgInvitations: s.orgInvitations, SAMLKeys: s.samlKeys,
		DirectURL: cfg.DirectURL(), Webhooks: &webhook.Registry{DB: s.DB, Vault: s.vault}, Mail: s.MailMonitor(),
		SCIM: s.SCIM, Hooks: &hook.Registry{DB: s.DB, Vault: s.vault},
	}
	untrusted, proofs := fetch.NewUntrustedClient(cfg.FetchAllow, nil), dpopguard.Proofs{DB: s.DB}
	dynamic := registration.Dynamic{
		Store: s.Registrations, Mode: registration.Mode(cfg.ClientRegistration), Throttle: s.accounts.Throttle,
	}
	oauthProvider := provider.New(provider.Options{
		Authorizations: s.authorizations,
		Accounts:       s.accounts, Sessions: s.sessions, Clients: s.Clients, Tokens: s.tokens, Metrics: s.Metrics,
		Audience: cfg.Audience, AccessTTL: cfg.AccessTTL.Duration, RefreshTTL: cfg.RefreshTTL.Duration,
		Grace: cfg.RefreshGrace.Duration, Journal: s.Journal, Proofs: proofs,
		Keys: &client.KeySource{Trusted: fetch.NewOperatorClient(nil), Untrusted: untrusted},
		Documents: &registration.Documents{
			Store: s.Registrations, Hosts: cfg.ClientMetadata, HTTP: untrusted, Throttle: s.accounts.Throttle,
			Log: s.Log,
		},
	})
	s.site.Vault, s.site.Captcha = s.vault, s.captcha()
	browsers := &page.Browsers{
		Site: s.site, Sessions: s.sessions, SavedPages: savedpage.Store{DB: s.DB, Throttle: s.accounts.Throttle},
		Mail:      s.MailMonitor(),
		Responses: idempotency.Store[page.StoredResponse]{DB: s.DB, Vault: s.vault, Log: s.Log},
	}
	apps := &forwardauth.Service{DB: s.DB, Vault: s.vault, Sessions: s.sessions, Journal: s.Journal}
	forwardAuth := forward.Handler{
		Tokens: s.tokens, Sessions: s.sessions, Proofs: proofs, Apps: apps, Audience: cfg.Audience,
		Languages: s.site.Languages,
	}
	loginPages := &pages.Pages{
		Browsers: browsers, Accounts: s.accounts, Recovery: s.recovery, Passkeys: s.passkeys, Provider: oauthProvider,
		Upstreams: s.upstreams, Invitations: s.invitations, Handoffs: s.handoffs, ForwardAuth: apps, Orgs: s.Orgs,
		OrgInvitations: s.orgInvitations,
		SAML: &samlidp.Service{
			DB: s.DB, Vault: s.vault, Keys: s.samlKeys, Sessions: s.sessions, Journal: s.Journal, Issuer: cfg.Issuer,
		},
	}
	s.site.Locales = loginPages
	accountPages := &accountpages.Pages{
		Browsers: browsers, Accounts: s.accounts, Recovery: s.recovery, Consents: s.consents, Passkeys: s.passkeys,
		Upstreams: s.upstreams, Identities: s.upstreamRegistry, Provider: oauthProvider, OrgCreator: s.orgCreator,
		APIKeys: s.apiKeys, UserData: s.userData,
	}
	orgPages := &orgs.Pages{
		Browsers: browsers, Orgs: s.Orgs, Creator: s.orgCreator, Invitations: s.orgInvitations, Clients: s.Clients,
		Connections: s.upstreamRegistry, SCIM: s.SCIM, SignIn: loginPages, APIKeys: s.apiKeys,
		Domains: &org.DomainVerifier{
			Orgs: s.Orgs, DNS: fetch.DNS{Server: string(cfg.DNSServer)}, Throttle: s.accounts.Throttle, Log: s.Log,
		},
	}
	adminConsole := &console.Console{
		Browsers: browsers.ForConsole(),
		Passkeys: s.passkeys, Audit: adminAPI.Audit, Accounts: s.accounts, Roles: s.Roles,
		Clients: s.Clients, Journal: s.Journal, KeyRotation: cfg.KeyRotation.Duration, Previewer: s.Previewer(),
		Upstreams: s.upstreamRegistry, Invitations: s.invitations, Registrations: s.Registrations, SAMLKeys: s.samlKeys,
		DirectURL: cfg.DirectURL(), Webhooks: adminAPI.Webhooks, Orgs: s.Orgs, OrgInvitations: s.orgInvitations,
		SCIM: s.SCIM, Hooks: adminAPI.Hooks,
	}
	groups := append(s.dialects(),
		adminAPI.Routes(),
		adminConsole.Routes(),
		accountPages.Routes(),
		orgPages.Routes(),
		loginPages.Routes(),
		scim.Routes(&provisioning.Service{Registry: s.SCIM, Issuer: cfg.Issuer, Log: s.Log}),
		saml.Routes(loginPages),
		saml.MetadataRoutes(loginPages.SAML, s.upstreams),
		oauth.Routes(oauthProvider, &feed.Feed{DB: s.DB, Closing: closing}, dynamic, cfg.JWKSMaxAge.Duration),
		oauth.UpstreamRoutes(s.upstreams),
		forwardAuth.Routes(),
		forwardAuth.AppRoutes(),
		system.Echo(proxycheck.Tokens{DB: s.DB}, cfg.TrustedProxies),
		system.Health(func(ctx context.Context) error {
			select {
			case <-closing:
				return refusal.New(refusal.Unavailable, "The server is stopping")
			default:
				return s.ready(ctx)
			}
		}),
	)
	if cfg.MetricsAddr == "" {
		groups = append(groups, system.Metrics(s.Metrics.Registry))
	}
	return openapi.WithDocument(cfg.Issuer, s.version, groups)
}
