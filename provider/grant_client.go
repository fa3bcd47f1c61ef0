package provider

import (
	"context"

	"github.com/ory/fosite"
	"github.com/ory/fosite/handler/oauth2"
)

// clientGrant is client_credentials (RFC 6749 §4.4). It stores nothing.
type clientGrant struct {
	builtin *oauth2.ClientCredentialsGrantHandler
}

func (g clientGrant) validate(ctx context.Context, request fosite.AccessRequester) error {
	if err := requireScopes(storedClient(request.GetClient()), request.GetRequestedScopes()); err != nil {
		return err
	}
	if err := g.builtin.HandleTokenEndpointRequest(ctx, request); err != nil {
		return err
	}
	grantRequested(request)
	return nil
}

func (g clientGrant) issue(ctx context.Context, request fosite.AccessRequester, response fosite.AccessResponder) error {
	return g.builtin.PopulateTokenEndpointResponse(ctx, request, response)
}
