// Package provider is the OAuth 2 engine. fosite authenticates clients and
// decides grants; this package gives it our clients, tokens and sessions, and
// corrects it where its defaults are unsafe.
package provider

import (
	"context"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/ory/fosite"
	"github.com/ory/fosite/handler/oauth2"
	"github.com/ory/fosite/handler/pkce"

	"github.com/latchkey/latchkey/internal/access/authorization"
	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/diagnosis"
	"github.com/latchkey/latchkey/internal/access/dpopguard"
	"github.com/latchkey/latchkey/internal/access/registration"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/platform/metrics"
	"github.com/latchkey/latchkey/storage"
)

// Options are the provider's services and settings.
type Options struct {
	// Pending is the requests and codes that have not become sessions yet.
	Pending  *authorization.Store
	Accounts *account.Service
	Sessions *session.Service
	Clients  *client.Registry
	// Documents finds clients too, among them those whose id is a URL.
	Documents *registration.Documents
	Keys      *client.KeySource
	Proofs    dpopguard.Proofs
	Tokens    *token.Codec
	Refusals  *diagnosis.Journal
	Metrics   *metrics.Metrics

	// Audience is for clients that have none of their own.
	Audience                     string
	AccessTTL, RefreshTTL, Grace time.Duration
}

// Provider answers OAuth requests. Each must have its form parsed already.
type Provider struct {
	Options
	engine *fosite.Fosite
}

// New returns a provider.
func New(options Options) *Provider {
	p := &Provider{Options: options}
	// fosite fills in a field that it finds empty without a lock, so all that it reads is set.
	config := &fosite.Config{
		AccessTokenLifespan:          options.AccessTTL,
		RefreshTokenLifespan:         options.RefreshTTL,
		AuthorizeCodeLifespan:        authorization.CodeLife,
		RefreshTokenScopes:           []string{},
		ScopeStrategy:                fosite.ExactScopeStrategy,
		AudienceMatchingStrategy:     exactAudiences,
		ClientSecretsHasher:          secretHasher{},
		ClientAuthenticationStrategy: p.authenticateClient,
		RevocationHandlers:           fosite.RevocationHandlers{revoker{p}},
		// A redirect URI is judged when it is registered.
		RedirectSecureChecker: func(context.Context, *url.URL) bool { return true },
	}
	tokens, signer := tokenStore{p}, strategy{p}
	helper := &oauth2.HandleHelper{AccessTokenStrategy: signer, AccessTokenStorage: tokens, Config: config}
	explicit := &oauth2.AuthorizeExplicitGrantHandler{
		AccessTokenStrategy: signer, RefreshTokenStrategy: signer, AuthorizeCodeStrategy: signer,
		CoreStorage: tokens, TokenRevocationStorage: tokens, Config: config,
	}
	config.AuthorizeEndpointHandlers = fosite.AuthorizeEndpointHandlers{explicit}
	config.TokenEndpointHandlers = fosite.TokenEndpointHandlers{dispatcher{
		client.GrantCode: codeGrant{
			p, explicit, &pkce.Handler{AuthorizeCodeStrategy: signer, Storage: tokens, Config: config},
		},
		client.GrantDevice:   deviceGrant{p, helper},
		client.GrantExchange: exchangeGrant{p},
		client.GrantPassword: passwordGrant{p, &passwordHandler{
			HandleHelper: helper, ResourceOwnerPasswordCredentialsGrantStorage: tokens, RefreshTokenStrategy: signer,
			Config: config,
		}},
		client.GrantRefreshToken: refreshGrant{p, &oauth2.RefreshTokenGrantHandler{
			AccessTokenStrategy: signer, RefreshTokenStrategy: signer, TokenRevocationStorage: tokens, Config: config,
		}},
		client.GrantClientCredentials: clientGrant{
			&oauth2.ClientCredentialsGrantHandler{HandleHelper: helper, Config: config},
		},
	}}
	p.engine = fosite.NewOAuth2Provider(clientStore{p}, config)
	return p
}

// Tokens is the token endpoint's answer (RFC 6749 §5.1).
type Tokens struct {
	AccessToken  string `json:"access_token"`
	TokenType    string `json:"token_type" enum:"Bearer DPoP"`
	ExpiresIn    int64  `json:"expires_in"`
	RefreshToken string `json:"refresh_token,omitzero"`
	IDToken      string `json:"id_token,omitzero"`
	Scope        string `json:"scope,omitzero"`
	IssuedType   string `json:"issued_token_type,omitzero" doc:"After a token exchange."`
}

// Token answers a request to the token endpoint.
func (p *Provider) Token(ctx context.Context, r *http.Request) (*Tokens, error) {
	if err := checkSizes(r.PostForm); err != nil {
		return nil, err
	}
	state := new(exchange)
	request, err := p.engine.NewAccessRequest(ctx, r, state)
	if err != nil {
		return nil, err
	}
	if err := p.bind(r, request); err != nil {
		return nil, err
	}
	response, err := p.engine.NewAccessResponse(ctx, request)
	if err != nil {
		return nil, err
	}
	state = exchangeOf(request) // a refresh has replaced it
	claims := state.issued
	tokens := &Tokens{
		AccessToken: response.GetAccessToken(), TokenType: schemeOf(claims),
		ExpiresIn: claims.ExpiresAt - claims.IssuedAt,
		Scope:     claims.Scope,
	}
	tokens.RefreshToken, _ = response.GetExtra("refresh_token").(string)
	if claims.Actor != nil {
		tokens.IssuedType = accessTokenType
	}
	if state.grant != nil && claims.HasScope(token.ScopeOpenID) {
		tokens.IDToken, err = state.grant.IDToken(tokens.AccessToken, state.nonce)
		if err != nil {
			return nil, err
		}
	}
	p.Metrics.TokensIssued.WithLabelValues(client.ShortGrant(request.GetGrantTypes()[0])).Inc()
	return tokens, nil
}

// request describes, for the access policy, the token that a client asks for. The client is taken as it is for the
// audiences of the whole grant, of which the token may have a part.
func (p *Provider) request(c *storage.Client, granted, scope, audience []string, named bool) session.Request {
	return session.Request{
		Client: client.Toward(c, granted), Scope: scope, Audience: audience, AudienceNamed: named,
		OwnAudience: p.ownAudience(c.ID),
	}
}

// policyFor is policy for a request to the token endpoint whose scopes and audiences have been granted.
// The audiences count as named if this request, or the one that it redeems, named any.
func (p *Provider) policyFor(request fosite.AccessRequester, granted []string, namedBefore bool) session.Policy {
	asked := p.request(stored(request.GetClient()), granted, request.GetGrantedScopes(), request.GetGrantedAudience(),
		namedBefore || len(requestedAudience(request.GetRequestForm())) > 0)
	asked.Key = exchangeOf(request).key
	return p.policy(asked)
}

// policy says how the sessions of a request's client behave.
func (p *Provider) policy(asked session.Request) session.Policy {
	app := asked.Client
	policy := session.Policy{ClientID: app.ID, AccessTTL: p.AccessTTL, Grace: p.Grace, Request: asked}
	if slices.Contains(app.Grants, client.GrantRefreshToken) {
		policy.RefreshTTL = p.RefreshTTL
	}
	if app.RefreshGrace != nil {
		policy.Grace = app.RefreshGrace.Duration()
	}
	return policy
}
