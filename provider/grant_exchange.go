package provider

import (
	"cmp"
	"context"
	"errors"
	"net/url"
	"slices"
	"strings"

	"github.com/ory/fosite"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/diagnosis"
	"github.com/latchkey/latchkey/internal/access/hook"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/idjag"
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

func invalidSubjectToken(reason string) error {
	return fosite.ErrInvalidRequest.WithHint("The subject_token " + reason + ".")
}

// tokenParameterError turns a refused token into invalid_request (RFC 8693 §2.2.2). Outages and hooks' denials
// pass through unchanged.
func tokenParameterError(parameter string, err error) error {
	if refused := refusal.From(err); refused != nil && refused.Code != refusal.Unavailable &&
		!errors.As(err, new(*hook.Denial)) {
		return fosite.ErrInvalidRequest.WithHintf("The %s is refused: %s.", parameter, refused.Message).WithWrap(err)
	}
	return err
}

func isAccessType(name string) bool { return name == accessTokenType || name == jwtTokenType }

// checkTokenParameter checks the access token in a form parameter, and returns its principal.
func (g exchangeGrant) checkTokenParameter(
	ctx context.Context, form url.Values, parameter string,
) (*session.Principal, error) {
	if !isAccessType(form.Get(parameter + "_type")) {
		return nil, fosite.ErrInvalidRequest.WithHintf("The %s_type must be %s.", parameter, accessTokenType)
	}
	claims, err := g.Tokens.ReadAccess(ctx, form.Get(parameter))
	if err != nil {
		return nil, tokenParameterError(parameter, err)
	}
	principal, err := g.Sessions.CheckClaims(ctx, claims)
	return principal, tokenParameterError(parameter, err)
}

func (g exchangeGrant) validate(ctx context.Context, request fosite.AccessRequester) error {
	form, caller := request.GetRequestForm(), storedClient(request.GetClient())
	if requested := cmp.Or(form.Get("requested_token_type"), accessTokenType); requested == idjag.TokenType {
		return idJAGExchange(g).validate(ctx, request)
	} else if !isAccessType(requested) {
		return fosite.ErrInvalidRequest.WithHint("Only an access token or an ID-JAG can be requested.")
	} else if form.Get("subject_token_type") == idTokenType {
		return fosite.ErrInvalidRequest.WithHint(
			"An ID token can be exchanged only for an ID-JAG. Add requested_token_type=" + idjag.TokenType + ".")
	}
	principal, err := g.checkTokenParameter(ctx, form, "subject_token")
	if err != nil {
		return err
	}
	subject := principal.Claims
	switch {
	case !slices.Contains(principal.Audience, g.ownAudience(caller.ID)) &&
		!client.SharesAudience(principal.Audience, caller.Audiences):
		return invalidSubjectToken(
			"is not meant for this client: its aud must be the client's id or one of its audiences")
	case subject.Actor.Depth() >= token.MaxActors:
		return invalidSubjectToken("has been exchanged too often")
	}
	if err := g.checkActor(ctx, form, caller); err != nil {
		return err
	}
	targets, err := exchangeTargets(form, caller)
	if err != nil {
		return err
	}
	if extra := set.Without(request.GetRequestedScopes(), subject.Scopes()); len(extra) > 0 {
		return fosite.ErrInvalidScope.WithHintf("The subject_token does not have the scope %.64s.", extra[0])
	}
	// Start from the subject token's scopes. The second call replaces them with the requested scopes, if there are any,
	// and keeps the audiences.
	narrow(request, subject.Scopes(), targets)
	narrow(request, request.GetRequestedScopes(), nil)
	stateOf(request).subject = subject
	return nil
}

// checkActor accepts an actor_token only if it is the authenticated client's own, since that client is the actor.
func (g exchangeGrant) checkActor(ctx context.Context, form url.Values, caller *storage.Client) error {
	if form.Get("actor_token")+form.Get("actor_token_type") == "" {
		return nil
	}
	actor, err := g.checkTokenParameter(ctx, form, "actor_token")
	if err == nil && (actor.Claims.ClientID != caller.ID || actor.User != nil || actor.Claims.IsFromAPIKey()) {
		return fosite.ErrInvalidRequest.WithHint("An actor_token must be the client's own.")
	}
	return err
}

func exchangeTargets(form url.Values, caller *storage.Client) ([]string, error) {
	targets := set.Union(client.CanonicalAudiences(requestedAudience(form), caller.ExchangeTo), nil)
	switch extra := set.Without(targets, caller.ExchangeTo); {
	case len(extra) > 0:
		return nil, newViolation(diagnosis.ExchangeTo, extra[0],
			errInvalidTarget.WithHintf("The client may not exchange tokens for %.64s.", extra[0]))
	case len(targets) > 0:
		return targets, nil
	case len(caller.ExchangeTo) == 0:
		return nil, errInvalidTarget.WithHint("The client may exchange tokens only for ID-JAGs.")
	case len(caller.ExchangeTo) > 1:
		return nil, errInvalidTarget.WithHint("Name an audience: " + strings.Join(caller.ExchangeTo, " or ") + ".")
	}
	return caller.ExchangeTo, nil
}

func (g exchangeGrant) issue(
	ctx context.Context, request fosite.AccessRequester, response fosite.AccessResponder,
) error {
	state := stateOf(request)
	if state.assertionRequest != nil {
		return idJAGExchange(g).issue(ctx, request, response)
	}
	// Passing true sets AudienceNamed, so the exchange fails if the target API's access rule refuses the user. That is
	// right even if the request has no audience, because the client then has only one possible target.
	text, claims, err := g.Sessions.Exchange(ctx, state.subject, g.policyFor(request, nil, true))
	if err != nil {
		return tokenParameterError("subject_token", err)
	}
	state.accessClaims = claims
	response.SetAccessToken(text)
	response.SetTokenType(tokenTypeOf(claims))
	return nil
}
