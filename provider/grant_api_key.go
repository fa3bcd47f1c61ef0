package provider

import (
	"context"
	"net/http"
	"net/url"
	"strings"

	"github.com/ory/fosite"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/set"
	"github.com/latchkey/latchkey/storage"
)

// APIKeyLabel is the label under which the metric of issued tokens counts those for API keys.
const APIKeyLabel = "api_key"

func isAPIKeyExchange(form url.Values) bool {
	return form.Get("grant_type") == client.GrantExchange && token.LooksLikeAPIKey(form.Get("subject_token"))
}

// exchangeAPIKey is the token exchange that trades an API key for a JWT. fosite has no part in it, because the key's
// holder needs no client. A client that does authenticate must be one that may introspect the key.
func (p *Provider) exchangeAPIKey(ctx context.Context, r *http.Request) (_ *TokenResponse, err error) {
	form := r.PostForm
	var caller *storage.Client
	if r.Header.Get("Authorization")+form.Get("client_secret")+form.Get("client_assertion") != "" {
		if caller, err = p.AuthenticateConfidential(ctx, r); err != nil {
			return nil, err
		}
	}
	switch requested := form.Get("requested_token_type"); {
	case !isAccessType(form.Get("subject_token_type")):
		return nil, fosite.ErrInvalidRequest.WithHintf("The subject_token_type must be %s.", accessTokenType)
	case requested != "" && !isAccessType(requested), form.Has("actor_token"):
		return nil, fosite.ErrInvalidRequest.WithHint("An API key is exchanged for an access token, without an actor.")
	}
	text, claims, err := p.Sessions.ExchangeAPIKey(ctx, form.Get("subject_token"), p.AccessTTL,
		func(key *token.Source) error {
			if caller != nil && !mayInspect(caller, key.ClientID, key.Audience) {
				return invalidSubjectToken("is for another API")
			}
			return narrowAPIKey(key, form)
		})
	if err != nil {
		return nil, tokenParameterError("subject_token", err)
	}
	p.Metrics.TokensIssued.WithLabelValues(APIKeyLabel).Inc()
	return &TokenResponse{
		AccessToken: text, TokenType: tokenTypeOf(claims), ExpiresIn: claims.ExpiresAt - claims.IssuedAt,
		Scope: claims.Scope, IssuedType: accessTokenType,
	}, nil
}

// narrowAPIKey leaves a key's token the scopes and the audiences that the request names, if it names any.
func narrowAPIKey(key *token.Source, form url.Values) error {
	scopes, audiences := strings.Fields(form.Get("scope")), requestedAudience(form)
	if extra := set.Without(scopes, key.Scope); len(extra) > 0 {
		return fosite.ErrInvalidScope.WithHintf("The API key does not have the scope %.64s.", extra[0])
	} else if len(scopes) > 0 {
		key.Scope = set.Intersect(key.Scope, scopes)
	}
	if err := checkWithinGrant(key.Audience, audiences); err != nil || len(audiences) == 0 {
		return err
	}
	key.Audience = set.Intersect(key.Audience, client.CanonicalAudiences(audiences, key.Audience))
	return nil
}
