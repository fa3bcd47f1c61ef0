package connector

import (
	"cmp"
	"context"
	"errors"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"github.com/latchkey/latchkey/internal/platform/fetch"
	"github.com/latchkey/latchkey/internal/platform/refusal"
)

const discoveryTTL = time.Hour

// endpoints is a provider's discovery document, or the equivalent for a provider that has none.
type endpoints struct {
	Issuer      string   `json:"issuer"`
	AuthURL     string   `json:"authorization_endpoint"`
	TokenURL    string   `json:"token_endpoint"`
	UserinfoURL string   `json:"userinfo_endpoint"`
	KeysURL     string   `json:"jwks_uri"`
	Scopes      []string `json:"scopes_supported"`
	AuthMethods []string `json:"token_endpoint_auth_methods_supported"`
	// SendsIssuer means that every authorization response has an iss parameter (RFC 9207).
	SendsIssuer bool `json:"authorization_response_iss_parameter_supported"`

	// keys is nil for a provider without ID tokens.
	keys   *fetch.KeySet
	readAt time.Time
}

func (p *oauthConnector) endpoints(ctx context.Context) (*endpoints, error) {
	switch p.Type {
	case TypeGitHub:
		return p.githubEndpoints(), nil
	case TypeOAuth2:
		return &endpoints{Issuer: p.Issuer, AuthURL: p.AuthURL, TokenURL: p.TokenURL, UserinfoURL: p.UserinfoURL}, nil
	}
	switch known := p.discovered.Load(); {
	case known == nil:
		if err := p.discovering.Do(ctx, "", p.updateEndpoints); err != nil {
			return nil, err
		}
	case time.Since(known.readAt) >= discoveryTTL:
		// Endpoints rarely change, so an outdated document is better than failing or delaying the sign-in.
		_, _ = p.rediscovering.Run(ctx, "", discoveryTTL, func(ctx context.Context) error {
			if err := p.updateEndpoints(ctx); err != nil {
				return refusal.New(refusal.Unavailable, err.Error())
			}
			return nil
		})
	}
	return p.discovered.Load(), nil
}

func (p *oauthConnector) updateEndpoints(ctx context.Context) error {
	found, err := p.discover(ctx)
	if err == nil {
		p.discovered.Store(found)
	}
	return err
}

func (p *oauthConnector) discover(ctx context.Context) (*endpoints, error) {
	base, issuer := p.baseURL(), p.baseURL()
	switch p.Type {
	case TypeMicrosoft:
		base, issuer = p.microsoftDiscovery()
	case TypeApple: // Apple documents these endpoints, and no discovery.
		return &endpoints{
			Issuer: issuer, AuthURL: base + "/auth/authorize", TokenURL: base + "/auth/token",
			keys: &fetch.KeySet{Client: p.client, URL: base + "/auth/keys"}, readAt: time.Now(),
		}, nil
	}
	// The issuer is compared below and not by go-oidc, because Microsoft's issuer differs from its discovery URL.
	provider, err := oidc.NewProvider(oidc.InsecureIssuerURLContext(oidc.ClientContext(ctx, p.client), issuer), base)
	if _, unreachable := errors.AsType[*url.Error](err); unreachable {
		return nil, requestFault(Connection, err)
	}
	found := &endpoints{readAt: time.Now()}
	if err == nil {
		err = provider.Claims(found)
	}
	if err != nil {
		return nil, faultf(Issuer,
			"%s/.well-known/openid-configuration is no discovery document (%.120q); check --issuer",
			strings.TrimSuffix(base, "/"), err.Error())
	}
	if found.Issuer != issuer {
		return nil, faultf(Issuer, "the provider calls itself %.300q, not %q; give --issuer exactly so",
			found.Issuer, issuer)
	}
	for _, endpoint := range []string{found.AuthURL, found.TokenURL, found.KeysURL, cmp.Or(found.UserinfoURL, base)} {
		if !isSafeURL(endpoint) || isOnLoopback(endpoint) && !isOnLoopback(base) {
			return nil, faultf(Issuer, "discovery names the endpoint %.300q, which is missing, or not https", endpoint)
		}
	}
	found.keys = &fetch.KeySet{Client: p.client, URL: found.KeysURL}
	return found, nil
}

func isOnLoopback(location string) bool {
	parsed, err := url.Parse(location)
	return err == nil && fetch.IsLoopback(parsed.Hostname())
}

// scopes returns the scopes to request. By default it adds the scopes for groups and for a refresh token, if the
// provider supports them.
func (p *oauthConnector) scopes(ep *endpoints) []string {
	scopes := strings.Fields(p.preset.scopes)
	switch {
	case len(p.Scopes) > 0 && ep.keys != nil && !slices.Contains(p.Scopes, oidc.ScopeOpenID):
		return append([]string{oidc.ScopeOpenID}, p.Scopes...)
	case len(p.Scopes) > 0:
		return p.Scopes
	case p.Type == TypeGitHub && len(p.MapRoles) > 0:
		return append(scopes, "read:org")
	case p.Type != TypeOIDC:
		return scopes
	}
	if len(p.MapRoles) > 0 {
		for _, scope := range slices.Compact([]string{"groups", p.roleClaim()}) {
			if slices.Contains(ep.Scopes, scope) && !slices.Contains(scopes, scope) {
				scopes = append(scopes, scope)
			}
		}
	}
	if slices.Contains(ep.Scopes, oidc.ScopeOfflineAccess) {
		scopes = append(scopes, oidc.ScopeOfflineAccess)
	}
	return scopes
}

// config is built for each request, because Apple's client secret is signed for each request.
func (p *oauthConnector) config(ep *endpoints, redirectURI string) (_ *oauth2.Config, err error) {
	config := &oauth2.Config{
		ClientID: p.ClientID, ClientSecret: p.ClientSecret, RedirectURL: redirectURI, Scopes: p.scopes(ep),
		Endpoint: oauth2.Endpoint{AuthURL: ep.AuthURL, TokenURL: ep.TokenURL, AuthStyle: p.preset.authStyle},
	}
	switch {
	case p.Type == TypeApple:
		config.ClientSecret, err = p.appleSecret()
	case p.ClientSecret == "":
		config.Endpoint.AuthStyle = oauth2.AuthStyleInParams
	case p.Type != TypeOIDC:
	case len(ep.AuthMethods) == 0 || slices.Contains(ep.AuthMethods, "client_secret_basic"):
		config.Endpoint.AuthStyle = oauth2.AuthStyleInHeader
	default:
		config.Endpoint.AuthStyle = oauth2.AuthStyleInParams
	}
	return config, err
}
