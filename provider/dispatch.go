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

// grantHandler implements one grant type, usually by wrapping fosite's handler.
type grantHandler interface {
	// validate checks the request without consuming its code or token.
	validate(ctx context.Context, request fosite.AccessRequester) error
	// issue commits the session and signs the tokens.
	issue(ctx context.Context, request fosite.AccessRequester, response fosite.AccessResponder) error
}

// dispatcher picks the handler by grant_type. fosite would try each handler in turn, and build a stack trace for each
// one that declines.
type dispatcher map[string]grantHandler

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
		return newViolation(diagnosis.Grant, name,
			fosite.ErrUnsupportedGrantType.WithHint("Use one of "+strings.Join(client.Grants, ", ")+"."))
	}
	if !slices.Contains(request.GetClient().GetGrantTypes(), name) {
		return errGrantNotAllowed(name)
	}
	request.SetRequestedAudience(client.CanonicalAudiences(requestedAudience(form), request.GetClient().GetAudience()))
	return handler.validate(ctx, request)
}

func (d dispatcher) PopulateTokenEndpointResponse(
	ctx context.Context, request fosite.AccessRequester, response fosite.AccessResponder,
) error {
	return d[request.GetGrantTypes()[0]].issue(ctx, request, response)
}

func errGrantNotAllowed(name string) error {
	return newViolation(diagnosis.Grant, name,
		fosite.ErrUnauthorizedClient.WithHint("The client does not have the grant "+name+"."))
}

// setRequestedAudience sets and checks the form's audiences, spelled as the client has registered them.
func setRequestedAudience(request fosite.Requester, form url.Values) error {
	registered := request.GetClient().GetAudience()
	request.SetRequestedAudience(client.CanonicalAudiences(requestedAudience(form), registered))
	return checkAudiences(registered, request.GetRequestedAudience())
}

// requestedAudience returns the values of both the audience parameter and the resource parameter (RFC 8707).
func requestedAudience(form url.Values) []string {
	return append(fosite.GetAudiences(form), fosite.RemoveEmpty(form["resource"])...)
}

// checkSizes must run before fosite, which takes quadratic time to parse scopes and audiences.
func checkSizes(form url.Values) error {
	if strings.Count(form.Get("scope"), " ") > 2*client.MaxScopes {
		return fosite.ErrInvalidScope.WithHintf("A request can name at most %d scopes.", client.MaxScopes)
	}
	if len(requestedAudience(form)) > 2*client.MaxAudiences {
		return errInvalidTarget.WithHintf("A request can name at most %d audiences.", client.MaxAudiences)
	}
	return nil
}

func checkAudiences(allowed, requested []string) error {
	for _, audience := range requested {
		if !slices.Contains(allowed, audience) {
			return newViolation(diagnosis.Audience, audience,
				errInvalidTarget.WithHintf("The audience %.64s is not one of the client's.", audience))
		}
	}
	return nil
}

// checkWithinGrant refuses audiences that the user did not grant, even if the client has them.
func checkWithinGrant(granted, requested []string) error {
	if extra := set.Without(client.CanonicalAudiences(requested, granted), granted); len(extra) > 0 {
		return errInvalidTarget.WithHintf("The audience %.64s was not part of the grant.", extra[0])
	}
	return nil
}

var errNoLongerAllowed = fosite.ErrInvalidGrant.WithHint("The client no longer has a scope or audience of this grant.")

// checkStillAllowed refuses a grant if the client has since lost one of its scopes or audiences.
func checkStillAllowed(caller fosite.Client, scope, audience []string) error {
	if !set.ContainsAll(caller.GetScopes(), scope) || !set.ContainsAll(caller.GetAudience(), audience) {
		return errNoLongerAllowed
	}
	return nil
}

// grantRequested grants the validated scopes and audiences. The default audiences are all of the client's, except that
// a self-registered client gets only its own audience, unless addDefaultResource has named an API for it.
func grantRequested(request fosite.Requester) {
	for _, scope := range request.GetRequestedScopes() {
		request.GrantScope(scope)
	}
	audiences := request.GetRequestedAudience()
	if caller, _ := request.GetClient().(fositeClient); len(audiences) == 0 && caller.Registration != nil {
		audiences = fosite.Arguments{caller.defaultAudience}
	} else if len(audiences) == 0 {
		audiences = caller.defaultAudiences()
	}
	for _, audience := range audiences {
		request.GrantAudience(audience)
	}
}
