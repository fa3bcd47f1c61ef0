// Package provider implements the OAuth 2 and OpenID Connect protocols on fosite. It adapts our clients, tokens and
// sessions to fosite, adds the flows that fosite lacks, and overrides fosite's unsafe defaults.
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

type Options struct {
	// Authorizations stores the requests and codes that have not become sessions yet.
	Authorizations *authorization.Store
	Accounts       *account.Service
	Sessions       *session.Service
	Clients        *client.Registry
	// Documents looks up any client, including one whose ID is the URL of a metadata document.
	Documents *registration.Documents
	Keys      *client.KeySource
	Proofs    dpopguard.Proofs
	Tokens    *token.Codec
	Journal   *diagnosis.Journal
	Metrics   *metrics.Metrics

	// Audience is the default for clients that have no audience of their own.
	Audience string
	// Grace is how long a client may retry a refresh with the token that it has just consumed.
	AccessTTL, RefreshTTL, Grace time.Duration
}

// Provider handles OAuth requests. The caller must have parsed each request's form.
type Provider struct {
	Options
	engine *fosite.Fosite
}

func New(options Options) *Provider {
	p := &Provider{Options: options}
	// fosite fills in empty fields lazily and without a lock, so set every field that it reads.
	config := &fosite.Config{
		AccessTokenLifespan:          options.AccessTTL,
		RefreshTokenLifespan:         options.RefreshTTL,
		AuthorizeCodeLifespan:        authorization.CodeTTL,
		RefreshTokenScopes:           []string{},
		ScopeStrategy:                fosite.ExactScopeStrategy,
		AudienceMatchingStrategy:     checkAudiences,
		ClientSecretsHasher:          secretHasher{},
		ClientAuthenticationStrategy: p.authenticateClient,
		RevocationHandlers:           fosite.RevocationHandlers{revoker{p}},
		// Redirect URIs are validated when they are registered.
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
		client.GrantDevice:    deviceGrant{p, helper},
		client.GrantExchange:  exchangeGrant{p},
		client.GrantJWTBearer: jwtBearerGrant{p},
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

// TokenResponse is the token endpoint's response (RFC 6749 §5.1).
type TokenResponse struct {
	AccessToken  string `json:"access_token"`
	TokenType    string `json:"token_type" enum:"Bearer DPoP N_A"`
	ExpiresIn    int64  `json:"expires_in"`
	RefreshToken string `json:"refresh_token,omitzero"`
	IDToken      string `json:"id_token,omitzero"`
	Scope        string `json:"scope,omitzero"`
	IssuedType   string `json:"issued_token_type,omitzero" doc:"After a token exchange."`
}

// Token handles a request to the token endpoint.
func (p *Provider) Token(ctx context.Context, r *http.Request) (*TokenResponse, error) {
	if err := checkSizes(r.PostForm); err != nil {
		return nil, err
	}
	if isAPIKeyExchange(r.PostForm) {
		return p.exchangeAPIKey(ctx, r)
	}
	state := new(requestState)
	request, err := p.engine.NewAccessRequest(ctx, r, state)
	if err != nil {
		return nil, err
	}
	if err := p.bindDPoPKey(r, request); err != nil {
		return nil, err
	}
	response, err := p.engine.NewAccessResponse(ctx, request)
	if err != nil {
		return nil, err
	}
	state = stateOf(request) // The refresh grant replaces the state.
	if state.assertionRequest != nil {
		p.Metrics.TokensIssued.WithLabelValues(IDJAGLabel).Inc()
		return state.assertionRequest.response(response.GetAccessToken()), nil
	}
	claims := state.accessClaims
	tokens := &TokenResponse{
		AccessToken: response.GetAccessToken(), TokenType: tokenTypeOf(claims),
		ExpiresIn: claims.ExpiresAt - claims.IssuedAt, Scope: claims.Scope,
	}
	tokens.RefreshToken, _ = response.GetExtra("refresh_token").(string)
	if claims.IsExchanged() {
		tokens.IssuedType = accessTokenType
	}
	if state.issued != nil && claims.HasScope(token.ScopeOpenID) {
		tokens.IDToken, err = state.issued.IDToken(tokens.AccessToken)
		if err != nil {
			return nil, err
		}
	}
	grant := client.ShortGrant(request.GetGrantTypes()[0])
	if state.issued != nil && grant != client.GrantRefreshToken {
		p.Journal.RecordSignIn(grant, state.issued.Source, state.droppedScope)
	}
	p.Metrics.TokensIssued.WithLabelValues(grant).Inc()
	return tokens, nil
}

// newPolicyRequest describes a requested token for the access policy. granted holds the audiences of the whole grant,
// which determine the client's settings. audience holds this token's audiences, which may be fewer.
func (p *Provider) newPolicyRequest(c *storage.Client, granted, scope, audience []string, named bool) session.Request {
	return session.Request{
		Client: client.ForResource(c, granted), Scope: scope, Audience: audience, AudienceNamed: named,
		OwnAudience: p.ownAudience(c.ID),
	}
}

// policyFor returns the session policy for a token request whose scopes and audiences have been granted. namedBefore
// means that the authorization request asked for audiences explicitly, instead of taking the defaults. If that request
// or this one did, the policy has AudienceNamed set (see session.Request).
func (p *Provider) policyFor(request fosite.AccessRequester, granted []string, namedBefore bool) session.Policy {
	policyRequest := p.newPolicyRequest(storedClient(request.GetClient()), granted, request.GetGrantedScopes(),
		request.GetGrantedAudience(), namedBefore || len(requestedAudience(request.GetRequestForm())) > 0)
	policyRequest.Key = stateOf(request).key
	return p.policy(policyRequest)
}

func (p *Provider) policy(policyRequest session.Request) session.Policy {
	app := policyRequest.Client
	policy := session.Policy{ClientID: app.ID, AccessTTL: p.AccessTTL, Grace: p.Grace, Request: policyRequest}
	if slices.Contains(app.Grants, client.GrantRefreshToken) {
		policy.RefreshTTL = p.RefreshTTL
	}
	if app.RefreshGrace != nil {
		policy.Grace = app.RefreshGrace.Duration()
	}
	return policy
}
