package provider

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/set"
	"github.com/latchkey/latchkey/storage"
)

// Introspection is the response of the introspection endpoint (RFC 7662 §2.2).
type Introspection struct {
	Active bool `json:"active"`
	*ActiveToken
}

// ActiveToken holds the fields that are present only for an active token.
type ActiveToken struct {
	TokenType   string             `json:"token_type,omitzero" doc:"Bearer or DPoP for an access token, absent for a refresh token."`
	TokenUse    string             `json:"token_use" enum:"access_token refresh_token api_key"`
	Issuer      string             `json:"iss"`
	Audience    jwt.Audience       `json:"aud,omitzero"`
	ID          string             `json:"jti,omitzero"`
	Key         token.Confirmation `json:"cnf,omitzero" doc:"The caller must check a DPoP proof by this key."`
	Actor       *token.Actor       `json:"act,omitzero"`
	OrgRevision int64              `json:"org_rev,omitzero" doc:"Present in a token for an organisation."`
	token.Common
	token.Authentication
	token.Identity
	Custom token.Custom `json:",embed"`
}

// Introspect handles a request to the introspection endpoint. An outage is an error, never an inactive token.
func (p *Provider) Introspect(ctx context.Context, r *http.Request) (Introspection, error) {
	caller, err := p.AuthenticateConfidential(ctx, r)
	if err != nil {
		return Introspection{}, err
	}
	switch found, err := p.inspect(ctx, caller, r.PostForm.Get("token")); {
	case err == nil:
		return Introspection{Active: found != nil, ActiveToken: found}, nil
	case refusal.From(err) != nil:
		return Introspection{Active: false}, nil //nolint:nilerr // a refused token is inactive, which is no error
	default:
		return Introspection{}, err
	}
}

// inspect returns nil for a token that the caller may not learn about.
func (p *Provider) inspect(ctx context.Context, caller *storage.Client, text string) (*ActiveToken, error) {
	if token.LooksLikeAPIKey(text) {
		principal, err := p.Sessions.Authenticate(ctx, text)
		return describe(caller, principal, "api_key"), err
	}
	switch access, refresh, err := p.parseToken(ctx, text); {
	case access != nil && mayInspect(caller, access.ClientID, access.Audience):
		principal, err := p.Sessions.CheckClaims(ctx, access)
		return describe(caller, principal, "access_token"), err
	case refresh != nil && refresh.ClientID == caller.ID:
		found := &ActiveToken{TokenUse: "refresh_token", Issuer: p.Tokens.Issuer, Common: refresh.Common}
		found.Scope = strings.Join(set.Intersect(refresh.Scopes(), caller.Scopes), " ")
		return found, p.Sessions.CheckRefresh(ctx, refresh, caller)
	default:
		return nil, err
	}
}

// describe returns nil if there is no principal, or if the calling API's access rule refuses the user.
func describe(caller *storage.Client, principal *session.Principal, use string) *ActiveToken {
	if principal == nil || len(principal.Audience) == 0 ||
		!mayInspect(caller, principal.Claims.ClientID, principal.Audience) {
		return nil
	}
	access := principal.Claims
	return &ActiveToken{
		TokenType: tokenTypeOf(access), TokenUse: use, Issuer: access.Issuer, Audience: principal.Audience,
		ID: access.ID, Common: access.Common, Authentication: principal.Authentication(), Identity: access.Identity,
		Custom: access.Custom, Key: access.Confirmation, Actor: access.Actor, OrgRevision: access.OrgRevision,
	}
}

// mayInspect keeps one client from learning about another's users (RFC 7662 §4).
func mayInspect(caller *storage.Client, clientID string, audience []string) bool {
	if caller.OrgID != "" { // An organisation's client shares its APIs with the other customers.
		return clientID == caller.ID
	}
	return clientID == caller.ID || slices.Contains(audience, caller.ID) ||
		client.SharesAudience(audience, caller.Audiences)
}
