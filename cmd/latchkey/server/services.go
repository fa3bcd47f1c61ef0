package server

import (
	"cmp"
	"context"

	"github.com/latchkey/latchkey/handlers/api"
	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/internal/access/apikey"
	"github.com/latchkey/latchkey/internal/access/authorization"
	"github.com/latchkey/latchkey/internal/access/consent"
	"github.com/latchkey/latchkey/internal/access/handoff"
	"github.com/latchkey/latchkey/internal/access/hook"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/access/userdata"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/invitation"
	"github.com/latchkey/latchkey/internal/identity/mfa"
	"github.com/latchkey/latchkey/internal/identity/org"
	"github.com/latchkey/latchkey/internal/identity/passkey"
	"github.com/latchkey/latchkey/internal/identity/recovery"
	"github.com/latchkey/latchkey/internal/identity/throttle"
	"github.com/latchkey/latchkey/internal/identity/upstream"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/keys"
	"github.com/latchkey/latchkey/storage"
)

// services adds to Core everything that serving needs. Each service gets all its dependencies when it is built.
type services struct {
	*Core
	version string

	vault          *keys.Vault
	ring           *keys.Ring
	samlKeys       *keys.SAMLKeys
	tokens         *token.Codec
	accounts       *account.Service
	sessions       *session.Service
	recovery       *recovery.Service
	consents       *consent.Service
	authorizations *authorization.Store
	passkeys       *passkey.Service
	handoffs       *handoff.Service
	// upstreams signs users in through upstreams. upstreamRegistry manages their settings.
	upstreams        *upstream.Service
	upstreamRegistry *upstream.Registry
	invitations      *invitation.Service
	orgCreator       *org.Creator
	orgInvitations   *org.Invitations
	apiKeys          *apikey.SelfService
	userData         *userdata.Service
	cookies          *api.Cookies
	site             *page.Site
}

func newServices(ctx context.Context, core *Core, version string) (*services, error) {
	cfg, db := core.Config, core.DB
	site, err := NewSite(cfg)
	if err != nil {
		return nil, err
	}
	for _, warning := range site.Languages.Warnings {
		core.Log.WarnContext(ctx, warning)
	}
	cookies, err := api.NewCookies(site.Issuer, cfg.CORSOrigins)
	if err != nil {
		return nil, err
	}
	relyingParty, err := passkey.NewRelyingParty(site.Issuer, cfg.SiteName, cfg.CORSOrigins)
	if err != nil {
		return nil, err
	}
	if err := cmp.Or(core.checkDefaultRole(ctx), core.checkClients(ctx)); err != nil {
		return nil, err
	}
	vault, err := core.OpenVault(ctx)
	if err != nil {
		return nil, err
	}
	ring, err := core.servingRing(ctx, vault)
	if err != nil {
		return nil, err
	}
	upgradedBy, err := db.Counters().Get(ctx, storage.SealCodesFrom)
	if err != nil {
		return nil, err
	}
	tokens := &token.Codec{Ring: ring, Issuer: cfg.Issuer, Algorithm: keys.Algorithm(cfg.SigningAlg)}
	mailer := core.newMailer(vault, site)
	registrar, roles := core.newRegistrar(vault, mailer, site.Languages), &core.Accounts.Roles
	hooks := hook.NewRunner(db, vault, core.Metrics, core.Log)
	registrar.CheckSignup = hooks.CheckSignup
	samlKeys := &keys.SAMLKeys{DB: db, Vault: vault}
	var upstreams *upstream.Service
	invitations := &invitation.Service{
		DB: db, Accounts: registrar, Mail: core.invitationMail(mailer), Throttle: registrar.Throttle,
		Recheck: func(ctx context.Context, sender *storage.User) error { return upstreams.Recheck(ctx, sender, "", 0) },
	}
	upstreams = &upstream.Service{
		DB: db, Vault: vault, Accounts: registrar, Invitations: invitations, Roles: roles, Log: core.Log,
		Issuer: cfg.Issuer, SignupClosed: cfg.Registration == "closed", MaxAge: cfg.SessionMaxAge.Duration,
		FetchAllow: cfg.FetchAllow, SAMLKeys: samlKeys,
	}
	accounts := &account.Service{
		Registrar: registrar, Vault: vault, Directory: upstreams, SelfDelete: cfg.SelfDelete == "on",
		RequireOtherOwners: org.RequireOtherOwners,
	}
	sessions := &session.Service{
		DB: db, Tokens: tokens, Roles: roles, Clients: core.Clients, Upstreams: upstreams,
		Metrics: core.Metrics, Log: core.Log,
		Factors: &mfa.Service{DB: db, Vault: vault, Accounts: accounts, Site: cfg.SiteName},
		MaxAge:  cfg.SessionMaxAge.Duration, BrowserSessionTTL: cfg.RefreshTTL.Duration,
		RecheckEvery: cfg.AccessTTL.Duration, Terms: registrar.Terms,
		RequireVerifiedEmail: cfg.EmailVerification == "required", MFA: session.MFAMode(cfg.MFA),
		RememberMFA: cfg.MFARemember.Duration, NewDeviceMail: cfg.NewDeviceMail == "on",
		Hooks: hooks, FirstPartyApp: token.FirstPartyApp(cfg.Claims), Impersonation: cfg.Impersonation == "on",
	}
	consents := &consent.Service{DB: db, Clients: core.Clients, Metrics: core.Metrics}
	return &services{
		Core: core, version: version, vault: vault, ring: ring, tokens: tokens, accounts: accounts,
		cookies: cookies, site: site, sessions: sessions, upstreams: upstreams, invitations: invitations,
		upstreamRegistry: core.Upstreams.WithVault(vault), samlKeys: samlKeys,
		recovery: &recovery.Service{
			Mailer: mailer, DB: db, Accounts: accounts, EmailLogin: cfg.EmailLogin == "on",
		},
		authorizations: &authorization.Store{
			DB: db, Vault: vault, Throttle: accounts.Throttle,
			SealCodesFrom: max(storage.Timestamp(upgradedBy), vault.SettledAt()),
		},
		orgInvitations: &org.Invitations{
			Service: core.Orgs, Mail: core.orgInvitationMail(mailer), Throttle: registrar.Throttle,
			App: core.Clients.OrgApp, Accounts: registrar,
		},
		orgCreator: &org.Creator{DB: db, Throttle: accounts.Throttle, Enabled: cfg.OrgCreation == "on"},
		consents:   consents,
		apiKeys: &apikey.SelfService{
			Service:   &apikey.Service{DB: db, Clients: core.Clients, Sessions: sessions, Accounts: core.Accounts},
			Passwords: accounts,
		},
		userData: &userdata.Service{DB: db, Consents: consents, Throttle: accounts.Throttle},
		passkeys: &passkey.Service{DB: db, Vault: vault, Accounts: accounts, RelyingParty: relyingParty},
		handoffs: &handoff.Service{DB: db, Vault: vault, Sessions: sessions, URIs: cfg.AppRedirectURIs},
	}, nil
}

// newRegistrar extends c.Accounts with public sign-up, the verification mail, and the rate limits for sign-up, login,
// codes and mail.
func (c *Core) newRegistrar(vault *keys.Vault, mailer *recovery.Mailer, languages *i18n.Catalog) *account.Registrar {
	cfg, sendVerification := c.Config, mailer.SendVerification
	if cfg.EmailVerification == "off" {
		sendVerification = func(context.Context, storage.Handle, *storage.User) error { return nil }
	}
	return &account.Registrar{
		Manager: c.Accounts, SendVerification: sendVerification, RegistrationClosed: cfg.Registration != "open",
		SignupDomains: cfg.SignupDomains, Languages: languages,
		Terms: account.Terms{Required: cfg.TermsURL != "", Version: cfg.TermsVersion, StartedAt: storage.Now()},
		Throttle: &throttle.Limiter{
			Login: throttle.Rate(cfg.RateLogin), Account: throttle.Rate(cfg.RateAccount),
			Code: throttle.Rate(cfg.RateCode), Register: throttle.Rate(cfg.RateRegister),
			Mail: throttle.Rate(cfg.RateReset), Digest: vault.Digest, Log: c.Log,
		},
	}
}
