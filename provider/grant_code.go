package provider

import (
	"cmp"
	"context"
	"errors"

	"github.com/ory/fosite"
	"github.com/ory/fosite/handler/oauth2"
	"github.com/ory/fosite/handler/pkce"

	"github.com/latchkey/latchkey/internal/access/authorization"
	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/session"
)

var errCodeUsed = fosite.ErrInvalidGrant.WithHint("The authorization code has been used before.")

// codeGrant is authorization_code (RFC 6749 §4.1) with PKCE (RFC 7636).
type codeGrant struct {
	*Provider
	stock *oauth2.AuthorizeExplicitGrantHandler
	pkce  *pkce.Handler
}

func (g codeGrant) decide(ctx context.Context, request fosite.AccessRequester) error {
	if request.GetRequestForm().Get("code") == "" {
		return fosite.ErrInvalidRequest.WithHint("The parameter code is missing.")
	}
	state := exchangeOf(request)
	state.clientGrants, state.narrowedAudience = stored(request.GetClient()).Grants, request.GetRequestedAudience()
	if err := g.stock.HandleTokenEndpointRequest(ctx, request); err != nil {
		return explainRedirect(state, request, err)
	}
	if request.GetClient().IsPublic() && state.code.State.Challenge == "" {
		return fosite.ErrInvalidGrant.WithHint("The code is from before the client became public, and has no PKCE.")
	}
	if err := g.pkce.HandleTokenEndpointRequest(ctx, request); err != nil {
		return err
	}
	found := state.code.State
	return cmp.Or(stillAllowed(g.toward(request.GetClient(), found.Audience), found.Scope, found.Audience),
		withinGrant(found.Audience, state.narrowedAudience))
}

// explainRedirect names both URIs, if their difference is why a client's own code was refused.
func explainRedirect(state *exchange, request fosite.AccessRequester, err error) error {
	sent := request.GetRequestForm().Get("redirect_uri")
	if state.code == nil || state.code.ClientID != request.GetClient().GetID() ||
		state.code.State.RedirectURI == "" || state.code.State.RedirectURI == sent {
		return err
	}
	return broke("redirect_uri_changed", cmp.Or(sent, "none")+" after "+state.code.State.RedirectURI, err)
}

func (g codeGrant) issue(
	ctx context.Context, request fosite.AccessRequester, response fosite.AccessResponder,
) (err error) {
	state, text := exchangeOf(request), request.GetRequestForm().Get("code")
	found := state.code.State
	state.nonce = found.Nonce
	narrow(request, found.Scope, found.Audience)
	narrow(request, nil, state.narrowedAudience)
	policy := g.policyFor(request, found.Audience, found.AudienceNamed)
	policy.StepUp = found.StepUp
	state.grant, err = g.Sessions.OpenFromSignIn(ctx, session.SignInGrant{
		UserID: state.code.UserID, SignInID: found.SignInID, Scope: found.Scope, Audience: found.Audience,
		Policy: policy, Requested: found.Requested, AllowedClaims: found.AllowedClaims,
		Offline: client.GoesOffline(stored(request.GetClient()), found.Scope),
		Redeem:  authorization.RedeemCode(text), Swap: authorization.SwapCode(*state.code),
	})
	if reused, ok := errors.AsType[*authorization.ReusedError](err); ok { // RFC 6749 §4.1.2: someone holds a copy
		return cmp.Or(g.Sessions.EndReplayed(ctx, reused.SessionID), error(errCodeUsed))
	}
	if err != nil {
		return err
	}
	state.code.State.SessionID = state.grant.Session.ID // so that it cannot expire between the commit and the answer
	return g.stock.PopulateTokenEndpointResponse(ctx, request, response)
}
