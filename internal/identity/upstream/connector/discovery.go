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
)

const (
	discoveryLife = time.Hour
	// discoveryPause is how long an old document serves after a failure to read the new one.
	discoveryPause = time.Minute
)

// endpoints is a provider's discovery document, or what stands in for one.
type endpoints struct {
	Issuer      string   `json:"issuer"`
	AuthURL     string   `json:"authorization_endpoint"`
	TokenURL    string   `json:"token_endpoint"`
	UserinfoURL string   `json:"userinfo_endpoint"`
	KeysURL     string   `json:"jwks_uri"`
	Scopes      []string `json:"scopes_supported"`
	AuthMethods []string `json:"token_endpoint_auth_methods_supported"`
	// SendsIssuer says that every answer through the browser names its issuer (RFC 9207).
	SendsIssuer bool `json:"authorization_response_iss_parameter_supported"`

	// keys is nil for a provider without ID tokens.
	keys   *fetch.KeySet
	readAt time.Time
}

func (p *Provider) endpoints(ctx context.Context) (*endpoints, error) {
	switch p.Type {
	case TypeGitHub:
		return p.githubEndpoints(), nil
	case TypeOAuth2:
		return &endpoints{Issuer: p.Issuer, AuthURL: p.AuthURL, TokenURL: p.TokenURL, UserinfoURL: p.UserinfoURL}, nil
	}
	if known := p.discovered.Load(); known != nil && time.Since(known.readAt) < discoveryLife {
		return known, nil
	}
	_, err, _ := p.discovering.Do("", func() (any, error) {
		found, err := p.discover(context.WithoutCancel(ctx))
		if known := p.discovered.Load(); err != nil && known != nil {
			found = new(*known)
			found.readAt = time.Now().Add(discoveryPause - discoveryLife)
		}
		if found != nil {
			p.discovered.Store(found)
		}
		return nil, err
	})
	known := p.discovered.Load()
	if known != nil { // Endpoints rarely move, and a discovery document that is down need not stop sign-ins.
		return known, nil
	}
	return nil, err
}

func (p *Provider) discover(ctx context.Context) (*endpoints, error) {
	at, issuer := p.address(), p.address()
	switch p.Type {
	case TypeMicrosoft:
		at, issuer = p.microsoftDiscovery()
	case TypeApple: // whose docs name these, and no discovery
		return &endpoints{
			Issuer: issuer, AuthURL: at + "/auth/authorize", TokenURL: at + "/auth/token",
			keys: &fetch.KeySet{Client: p.client, URL: at + "/auth/keys"}, readAt: time.Now(),
		}, nil
	}
	// The issuer is compared below, since Microsoft's is not where its document is.
	provider, err := oidc.NewProvider(oidc.InsecureIssuerURLContext(oidc.ClientContext(ctx, p.client), issuer), at)
	if _, unsent := errors.AsType[*url.Error](err); unsent {
		return nil, faultOf(Connection, err)
	}
	found := &endpoints{readAt: time.Now()}
	if err == nil {
		err = provider.Claims(found)
	}
	if err != nil {
		return nil, faultf(Issuer,
			"%s/.well-known/openid-configuration is no discovery document (%.120q); check --issuer",
			strings.TrimSuffix(at, "/"), err.Error())
	}
	if found.Issuer != issuer {
		return nil, faultf(Issuer, "the provider calls itself %.300q, not %q; give --issuer exactly so",
			found.Issuer, issuer)
	}
	for _, endpoint := range []string{found.AuthURL, found.TokenURL, found.KeysURL, cmp.Or(found.UserinfoURL, at)} {
		if !isSafeURL(endpoint) || isOnLoopback(endpoint) && !isOnLoopback(at) {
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

// scopes adds what an OpenID provider needs for groups and for a later recheck, if it has them.
func (p *Provider) scopes(at *endpoints) []string {
	scopes := strings.Fields(p.preset.scopes)
	switch {
	case len(p.Scopes) > 0 && at.keys != nil && !slices.Contains(p.Scopes, oidc.ScopeOpenID):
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
			if slices.Contains(at.Scopes, scope) && !slices.Contains(scopes, scope) {
				scopes = append(scopes, scope)
			}
		}
	}
	if slices.Contains(at.Scopes, oidc.ScopeOfflineAccess) {
		scopes = append(scopes, oidc.ScopeOfflineAccess)
	}
	return scopes
}

// config is made anew for each request, since Apple's secret is.
func (p *Provider) config(at *endpoints, redirectURI string) (_ *oauth2.Config, err error) {
	config := &oauth2.Config{
		ClientID: p.ClientID, ClientSecret: p.ClientSecret, RedirectURL: redirectURI, Scopes: p.scopes(at),
		Endpoint: oauth2.Endpoint{AuthURL: at.AuthURL, TokenURL: at.TokenURL, AuthStyle: p.preset.authStyle},
	}
	switch {
	case p.Type == TypeApple:
		config.ClientSecret, err = p.appleSecret()
	case p.ClientSecret == "":
		config.Endpoint.AuthStyle = oauth2.AuthStyleInParams
	case p.Type != TypeOIDC:
	case len(at.AuthMethods) == 0 || slices.Contains(at.AuthMethods, "client_secret_basic"):
		config.Endpoint.AuthStyle = oauth2.AuthStyleInHeader
	default:
		config.Endpoint.AuthStyle = oauth2.AuthStyleInParams
	}
	return config, err
}
