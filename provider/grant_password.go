package provider

import (
	"context"

	"github.com/ory/fosite"
	"github.com/ory/fosite/handler/oauth2"

	"github.com/latchkey/latchkey/internal/identity/account"
)

// passwordGrant is the resource owner's password (RFC 6749 §4.3).
type passwordGrant struct {
	*Provider
	stock *passwordHandler
}

type passwordHandler = oauth2.ResourceOwnerPasswordCredentialsGrantHandler //nolint:staticcheck // deprecated only to discourage the grant

func (g passwordGrant) decide(ctx context.Context, request fosite.AccessRequester) error {
	scopes, err := g.userScopes(ctx, "token", stored(request.GetClient()), request.GetRequestedScopes())
	if err != nil {
		return err
	}
	request.SetRequestedScopes(scopes)
	if err := g.stock.HandleTokenEndpointRequest(ctx, request); err != nil {
		return err
	}
	grantRequested(request)
	return nil
}

// Authenticate is called by fosite once the client and its scopes have passed.
func (s tokenStore) Authenticate(ctx context.Context, username, password string) (string, error) {
	request, _ := ctx.Value(fosite.AccessRequestContextKey).(fosite.Requester)
	proof, err := s.Accounts.Authenticate(ctx, account.Credentials{
		Identifier: username, Password: password, Code: request.GetRequestForm().Get("otp"),
		ClientID: request.GetClient().GetID(), Relayed: !request.GetClient().IsPublic(),
	})
	if err != nil {
		return "", failure{err}
	}
	exchangeOf(request).proof = proof
	return proof.User().UUID, nil
}

func (g passwordGrant) issue(
	ctx context.Context, request fosite.AccessRequester, response fosite.AccessResponder,
) (err error) {
	state, policy := exchangeOf(request), g.policyFor(request, nil, false)
	state.grant, err = g.Sessions.Open(ctx, state.proof, policy, request.GetGrantedScopes(),
		request.GetGrantedAudience())
	if err != nil {
		return err
	}
	return g.stock.PopulateTokenEndpointResponse(ctx, request, response)
}
