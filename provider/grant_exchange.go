package provider

import (
	"cmp"
	"context"
	"net/url"
	"slices"
	"strings"

	"github.com/ory/fosite"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/diagnosis"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/set"
	"github.com/latchkey/latchkey/storage"
)

const (
	accessTokenType = "urn:ietf:params:oauth:token-type:access_token"
	jwtTokenType    = "urn:ietf:params:oauth:token-type:jwt"
)

// exchangeGrant is token exchange (RFC 8693), for which fosite has no handler.
type exchangeGrant struct{ *Provider }

func badSubject(why string) error {
	return fosite.ErrInvalidRequest.WithHint("The subject_token " + why + ".")
}

// explainToken makes a refusal of a parameter's token the error of RFC 8693 §2.2.2, and leaves an outage.
func explainToken(parameter string, err error) error {
	if refused := refusal.From(err); refused != nil && refused.Code != refusal.Unavailable {
		return fosite.ErrInvalidRequest.WithHintf("The %s is refused: %s.", parameter, refused.Message).WithWrap(err)
	}
	return err
}

func isAccessType(name string) bool { return name == accessTokenType || name == jwtTokenType }

// tokenIn returns the bearer of the access token in a parameter.
func (g exchangeGrant) tokenIn(ctx context.Context, form url.Values, parameter string) (*session.Principal, error) {
	if !isAccessType(form.Get(parameter + "_type")) {
		return nil, fosite.ErrInvalidRequest.WithHintf("The %s_type must be %s.", parameter, accessTokenType)
	}
	claims, err := g.Tokens.ReadAccess(ctx, form.Get(parameter))
	if err != nil {
		return nil, explainToken(parameter, err)
	}
	principal, err := g.Sessions.CheckClaims(ctx, claims)
	return principal, explainToken(parameter, err)
}

func (g exchangeGrant) decide(ctx context.Context, request fosite.AccessRequester) error {
	form, caller := request.GetRequestForm(), stored(request.GetClient())
	if !isAccessType(cmp.Or(form.Get("requested_token_type"), accessTokenType)) {
		return fosite.ErrInvalidRequest.WithHint("Only an access token can be requested.")
	}
	principal, err := g.tokenIn(ctx, form, "subject_token")
	if err != nil {
		return err
	}
	subject := principal.Claims
	switch {
	case !slices.Contains(principal.Audience, g.ownAudience(caller.ID)) &&
		!client.SharesAudience(principal.Audience, caller.Audiences):
		return badSubject("is not meant for this client: its aud must be the client's id or one of its audiences")
	case subject.Actor.Depth() >= token.MaxActors:
		return badSubject("has been exchanged too often")
	}
	if err := g.checkActor(ctx, form, caller); err != nil {
		return err
	}
	targets, err := targetsOf(form, caller)
	if err != nil {
		return err
	}
	if beyond := set.Without(request.GetRequestedScopes(), subject.Scopes()); len(beyond) > 0 {
		return fosite.ErrInvalidScope.WithHintf("The subject_token does not have the scope %.64s.", beyond[0])
	}
	narrow(request, subject.Scopes(), targets)
	narrow(request, request.GetRequestedScopes(), nil)
	exchangeOf(request).subject = subject
	return nil
}

// checkActor takes an actor token only if it says nothing new: the actor is the client that has authenticated.
func (g exchangeGrant) checkActor(ctx context.Context, form url.Values, caller *storage.Client) error {
	if form.Get("actor_token")+form.Get("actor_token_type") == "" {
		return nil
	}
	actor, err := g.tokenIn(ctx, form, "actor_token")
	if err == nil && (actor.Claims.ClientID != caller.ID || actor.User != nil) {
		return fosite.ErrInvalidRequest.WithHint("An actor_token must be the client's own.")
	}
	return err
}

func targetsOf(form url.Values, caller *storage.Client) ([]string, error) {
	targets := set.Union(client.Respell(requestedAudience(form), caller.ExchangeTo), nil)
	switch beyond := set.Without(targets, caller.ExchangeTo); {
	case len(beyond) > 0:
		return nil, broke(diagnosis.ExchangeTo, beyond[0],
			errInvalidTarget.WithHintf("The client may not exchange tokens for %.64s.", beyond[0]))
	case len(targets) > 0:
		return targets, nil
	case len(caller.ExchangeTo) > 1:
		return nil, errInvalidTarget.WithHint("Name an audience: " + strings.Join(caller.ExchangeTo, " or ") + ".")
	}
	return caller.ExchangeTo, nil
}

func (g exchangeGrant) issue(
	ctx context.Context, request fosite.AccessRequester, response fosite.AccessResponder,
) error {
	state := exchangeOf(request)
	// A client that names no target has only one, so that counts as named.
	text, claims, err := g.Sessions.Exchange(ctx, state.subject, g.policyFor(request, nil, true))
	if err != nil {
		return explainToken("subject_token", err)
	}
	state.issued = claims
	response.SetAccessToken(text)
	response.SetTokenType(schemeOf(claims))
	return nil
}
