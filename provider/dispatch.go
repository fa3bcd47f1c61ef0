package provider

import (
	"context"
	"net/url"
	"slices"
	"strings"

	"github.com/ory/fosite"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/diagnosis"
	"github.com/latchkey/latchkey/internal/platform/set"
)

// grant is one grant type: fosite's handler with our steps around it.
type grant interface {
	// decide judges the request, and spends nothing.
	decide(ctx context.Context, request fosite.AccessRequester) error
	// issue commits the session and signs the tokens.
	issue(ctx context.Context, request fosite.AccessRequester, response fosite.AccessResponder) error
}

// dispatcher goes straight to the grant. fosite would ask each handler in
// turn, and build a stack trace for each that declines.
type dispatcher map[string]grant

var _ fosite.TokenEndpointHandler = dispatcher{}

func (dispatcher) CanHandleTokenEndpointRequest(context.Context, fosite.AccessRequester) bool {
	return true
}

func (dispatcher) CanSkipClientAuth(context.Context, fosite.AccessRequester) bool { return false }

func (d dispatcher) HandleTokenEndpointRequest(ctx context.Context, request fosite.AccessRequester) error {
	form := request.GetRequestForm()
	name := form.Get("grant_type")
	handler, ok := d[name]
	if !ok {
		return broke(diagnosis.Grant, name,
			fosite.ErrUnsupportedGrantType.WithHint("Use one of "+strings.Join(client.Grants, ", ")+"."))
	}
	if !slices.Contains(request.GetClient().GetGrantTypes(), name) {
		return errNoGrant(name)
	}
	request.SetRequestedAudience(client.Respell(requestedAudience(form), request.GetClient().GetAudience()))
	return handler.decide(ctx, request)
}

func (d dispatcher) PopulateTokenEndpointResponse(
	ctx context.Context, request fosite.AccessRequester, response fosite.AccessResponder,
) error {
	return d[request.GetGrantTypes()[0]].issue(ctx, request, response)
}

func errNoGrant(name string) error {
	return broke(diagnosis.Grant, name,
		fosite.ErrUnauthorizedClient.WithHint("The client does not have the grant "+name+"."))
}

// requestAudience gives a request the audiences that its form names, as the client has them registered.
func requestAudience(request fosite.Requester, form url.Values) error {
	registered := request.GetClient().GetAudience()
	request.SetRequestedAudience(client.Respell(requestedAudience(form), registered))
	return exactAudiences(registered, request.GetRequestedAudience())
}

// requestedAudience joins fosite's audience parameter with RFC 8707's resource.
func requestedAudience(form url.Values) []string {
	return append(fosite.GetAudiences(form), fosite.RemoveEmpty(form["resource"])...)
}

// checkSizes runs before fosite, whose parsing of these lists is quadratic.
func checkSizes(form url.Values) error {
	if strings.Count(form.Get("scope"), " ") > 2*client.MaxScopes {
		return fosite.ErrInvalidScope.WithHintf("A request can name at most %d scopes.", client.MaxScopes)
	}
	if len(requestedAudience(form)) > 2*client.MaxAudiences {
		return errInvalidTarget.WithHintf("A request can name at most %d audiences.", client.MaxAudiences)
	}
	return nil
}

func exactAudiences(allowed, requested []string) error {
	for _, audience := range requested {
		if !slices.Contains(allowed, audience) {
			return broke(diagnosis.Audience, audience,
				errInvalidTarget.WithHintf("The audience %.64s is not one of the client's.", audience))
		}
	}
	return nil
}

// withinGrant refuses audiences that the user did not grant, whether or not the client has them.
func withinGrant(granted, requested []string) error {
	if beyond := set.Without(client.Respell(requested, granted), granted); len(beyond) > 0 {
		return errInvalidTarget.WithHintf("The audience %.64s was not part of the grant.", beyond[0])
	}
	return nil
}

var errGrantShrank = fosite.ErrInvalidGrant.WithHint("The client no longer has a scope or audience of this grant.")

// stillAllowed refuses a grant of which the client has since lost a part.
func stillAllowed(caller fosite.Client, scope, audience []string) error {
	if !set.Includes(caller.GetScopes(), scope) || !set.Includes(caller.GetAudience(), audience) {
		return errGrantShrank
	}
	return nil
}

// grantRequested grants what fosite's handler found allowed. A request that
// names no audience gets all of the client's, unless that registered itself; one that names no scope, none.
func grantRequested(request fosite.Requester) {
	for _, scope := range request.GetRequestedScopes() {
		request.GrantScope(scope)
	}
	audiences := request.GetRequestedAudience()
	if caller, _ := request.GetClient().(app); len(audiences) == 0 && caller.Registration != nil {
		audiences = fosite.Arguments{caller.defaultAudience}
	} else if len(audiences) == 0 {
		audiences = caller.GetAudience()
	}
	for _, audience := range audiences {
		request.GrantAudience(audience)
	}
}
