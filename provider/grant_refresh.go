package provider

import (
	"context"
	"errors"
	"slices"

	"github.com/ory/fosite"
	"github.com/ory/fosite/handler/oauth2"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/set"
	"github.com/latchkey/latchkey/storage"
)

// refreshGrant is refresh_token (RFC 6749 §6).
type refreshGrant struct {
	*Provider
	stock *oauth2.RefreshTokenGrantHandler
}

func (g refreshGrant) decide(ctx context.Context, request fosite.AccessRequester) error {
	if request.GetRequestForm().Get("refresh_token") == "" {
		return fosite.ErrInvalidRequest.WithHint("The parameter refresh_token is missing.")
	}
	// fosite replaces these with the session's, and would ignore a narrower request.
	scopes, audiences := request.GetRequestedScopes(), request.GetRequestedAudience()
	if err := g.stock.HandleTokenEndpointRequest(ctx, request); err != nil {
		return err
	}
	presented := exchangeOf(request).presented
	for _, scope := range scopes {
		// One that was dropped from an OpenID request is dropped again.
		dropped := scopes.Has(token.ScopeOpenID) && presented.HasScope(token.ScopeOpenID) &&
			!slices.Contains(request.GetClient().GetScopes(), scope)
		if caller := stored(request.GetClient()); caller.Registration != nil {
			dropped = !slices.Contains(client.Toward(caller, presented.Resources).Scopes, scope)
		}
		if !presented.HasScope(scope) && !dropped {
			return fosite.ErrInvalidScope.WithHintf("The scope %.64s was not part of the grant.", scope)
		}
	}
	if err := withinGrant(presented.Resources, audiences); err != nil {
		return err
	}
	// Many clients repeat their first request's values, of which they may since have lost some.
	concrete, _ := request.(*fosite.AccessRequest)
	if len(scopes) > 0 {
		concrete.GrantedScope = set.Common(scopes, concrete.GrantedScope)
	}
	if len(audiences) > 0 {
		concrete.GrantedAudience = set.Common(audiences, concrete.GrantedAudience)
	}
	if len(concrete.GrantedAudience) == 0 {
		concrete.GrantedAudience = fosite.Arguments{g.ownAudience(request.GetClient().GetID())}
	}
	return nil
}

// narrow limits this access token. The session keeps its whole grant.
func narrow(request fosite.AccessRequester, scopes, audiences fosite.Arguments) {
	concrete, _ := request.(*fosite.AccessRequest)
	if len(scopes) > 0 {
		concrete.GrantedScope = scopes
	}
	if len(audiences) > 0 {
		concrete.GrantedAudience = audiences
	}
}

// GetRefreshTokenSession rebuilds the grant from the token, whose MAC vouches
// for it, less what the client has lost since. Whether the token is spent is
// settled by the rotation alone, after the client has been checked, so fosite's
// own reuse handling never runs.
func (s tokenStore) GetRefreshTokenSession(
	ctx context.Context, text string, _ fosite.Session,
) (fosite.Requester, error) {
	claims, err := s.Tokens.ReadRefresh(ctx, text)
	if errors.Is(err, token.ErrInvalidRefresh) {
		return nil, fosite.ErrNotFound
	}
	if err != nil {
		return nil, failure{err}
	}
	request, _ := ctx.Value(fosite.AccessRequestContextKey).(fosite.Requester)
	asking := s.toward(request.GetClient(), claims.Resources)
	return &fosite.Request{
		ID: claims.SessionID, Client: app{Client: &storage.Client{ID: claims.ClientID}},
		GrantedScope:    set.Common(claims.Scopes(), asking.GetScopes()),
		GrantedAudience: set.Common(client.Respell(claims.Resources, asking.GetAudience()), asking.GetAudience()),
		Session:         &exchange{presented: claims},
	}, nil
}

func (g refreshGrant) issue(
	ctx context.Context, request fosite.AccessRequester, response fosite.AccessResponder,
) (err error) {
	state := exchangeOf(request)
	policy := g.policyFor(request, state.presented.Resources, false)
	if state.grant, err = g.Sessions.Rotate(ctx, state.presented, policy); err != nil {
		return err
	}
	return g.stock.PopulateTokenEndpointResponse(ctx, request, response)
}
