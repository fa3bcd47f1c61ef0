package server

import (
	"context"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/latchkey/latchkey/cmd/latchkey/config"
	"github.com/latchkey/latchkey/handlers/api"
	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/consent"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/mfa"
	"github.com/latchkey/latchkey/internal/identity/passkey"
	"github.com/latchkey/latchkey/internal/identity/recovery"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/identity/throttle"
	"github.com/latchkey/latchkey/internal/platform/metrics"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/revocation"
	"github.com/latchkey/latchkey/keys"
)

// services is Core with all that serving needs.
type services struct {
	*Core
	version  string
	vault    *keys.Vault
	ring     *keys.Ring
	tokens   *token.Codec
	sessions *session.Service
	recovery *recovery.Service
	consents *consent.Service
	passkeys *passkey.Service
	cookies  *api.Cookies
	site     *page.Site
}

func newServices(ctx context.Context, core *Core, version string) (*services, error) {
	s := &services{Core: core, version: version}
	for _, step := range []func(context.Context) error{s.wireBrowsers, s.checkDefaultRole, s.checkClients, s.wireKeys, s.wirePasskeys} {
		if err := step(ctx); err != nil {
			return nil, err
		}
	}
	cfg := core.Config
	s.sessions = &session.Service{
		DB: s.DB, Tokens: s.tokens, Roles: new(role.Resolver), Clients: s.Clients, Metrics: s.Metrics, Log: s.Log,
		Factors: &mfa.Service{DB: s.DB, Vault: s.vault, Accounts: s.Accounts, Site: cfg.SiteName},
		MaxAge:  cfg.SessionMaxAge.Duration, BrowserLife: cfg.RefreshTTL.Duration, RequireVerifiedEmail: cfg.EmailVerification == "required",
	}
	s.Accounts.Throttle = &throttle.Limiter{
		Login: throttle.Rate(cfg.RateLogin), Account: throttle.Rate(cfg.RateAccount),
		Register: throttle.Rate(cfg.RateRegister), Mail: throttle.Rate(cfg.RateReset), Code: throttle.Rate(cfg.RateCode),
		Digest: s.vault.Digest, Log: s.Log,
	}
	s.consents = &consent.Service{DB: s.DB, Clients: s.Clients, Metrics: s.Metrics}
	s.wireMail()
	s.startMetrics()
	return s, s.createDefaultUser(ctx)
}

func (s *services) wireBrowsers(context.Context) error {
	cfg := s.Config
	issuer, err := url.Parse(cfg.Issuer)
	if err != nil {
		return err
	}
	s.site = &page.Site{Name: cfg.SiteName, Issuer: issuer, Accent: cfg.Accent}
	if s.site.Logo, err = page.ReadLogo(cfg.Logo); err != nil {
		return config.Problems{"LATCHKEY_LOGO": "cannot be used: " + err.Error()}
	}
	s.cookies, err = api.NewCookies(issuer, cfg.CORSOrigins)
	return err
}

func (s *services) wirePasskeys(context.Context) error {
	party, err := passkey.NewParty(s.site.Issuer, s.Config.SiteName, s.Config.CORSOrigins)
	s.passkeys = &passkey.Service{DB: s.DB, Vault: s.vault, Accounts: s.Accounts, Party: party}
	return err
}

func (s *services) checkDefaultRole(ctx context.Context) error {
	catalog, err := role.Load(ctx, s.DB.Handle)
	if err != nil {
		return err
	}
	if catalog.RequireKnown(s.Config.DefaultRole) != nil {
		return config.Problems{"LATCHKEY_DEFAULT_ROLE": "is " + refusal.Quote(s.Config.DefaultRole) + ": name a role that exists, such as user"}
	}
	if role.Authority(nil).RequireAll(catalog.Permissions(s.Config.DefaultRole)) != nil && !s.Accounts.RegistrationClosed {
		s.Log.WarnContext(ctx, "registration is open and LATCHKEY_DEFAULT_ROLE has a server permission, so anyone can get it")
	}
	return nil
}

func (s *services) checkClients(ctx context.Context) error {
	clients, err := s.Clients.List(ctx)
	for _, app := range clients {
		if client.InheritsAudience(app) && !app.Trusted && slices.Contains(app.Grants, client.GrantCode) {
			s.Log.WarnContext(ctx, "a client has no audience, so its tokens pass wherever first-party ones do: "+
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
	created, err := s.Accounts.CreateFirst(ctx, account.Signup{
		Profile:  account.Profile{Name: cfg.DefaultUserName, Username: cfg.DefaultUserUsername, Email: cfg.DefaultUserEmail},
		Password: cfg.DefaultUserPassword,
	}, account.Terms{EmailVerified: s.sessions.RequireVerifiedEmail}) // or the admin could not log in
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
	metrics.StartAtZero(m.Logins, session.LoginSucceeded, refusal.BadCredentials, refusal.Disabled, refusal.Unverified, refusal.Throttled, refusal.Locked,
		refusal.MFARequired, refusal.MFAInvalid)
	metrics.StartAtZero(m.TokensIssued, append([]string{api.GrantLogin, api.GrantRefresh}, view.All(client.Grants, client.ShortGrant)...)...)
	metrics.StartAtZero(m.Revocations, revocation.Reasons...)
}
