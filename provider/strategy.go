package provider

import (
	"context"
	"time"

	"github.com/ory/fosite"
	"github.com/ory/fosite/handler/oauth2"

	"github.com/latchkey/latchkey/internal/access/dpopguard"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/verifier/dpop"
)

// strategy signs tokens for fosite with the key ring. fosite uses a "signature" as a storage key. No token is stored
// here, so the signature is simply the token.
type strategy struct{ *Provider }

var _ oauth2.CoreStrategy = strategy{}

func (strategy) AccessTokenSignature(_ context.Context, text string) string  { return text }
func (strategy) RefreshTokenSignature(_ context.Context, text string) string { return text }

func (s strategy) GenerateAccessToken(
	ctx context.Context, request fosite.Requester,
) (text, signature string, err error) {
	state := stateOf(request)
	if state.issued != nil {
		state.accessClaims = state.issued.Claims
		text, err = state.issued.AccessToken()
		return text, text, err
	}
	signer, err := s.Tokens.Signer(ctx)
	if err != nil {
		return "", "", passthroughError{err}
	}
	caller := storedClient(request.GetClient())
	id, now := caller.ID, time.Now()
	source := token.Source{
		Common: token.Common{Subject: id, ClientID: id, IssuedAt: now.Unix(), ExpiresAt: now.Add(s.AccessTTL).Unix()},
		Scope:  request.GetGrantedScopes(), Audience: request.GetGrantedAudience(),
		Client: caller, Key: state.key, Org: token.OrgOfClient(caller),
	}
	if state.accessClaims, err = s.Sessions.Hooks.Build(ctx, signer, source); err != nil {
		return "", "", passthroughError{err}
	}
	text, err = signer.Access(state.accessClaims)
	return text, text, err
}

// GenerateRefreshToken returns an empty token for a client without the refresh_token grant.
func (strategy) GenerateRefreshToken(_ context.Context, request fosite.Requester) (text, signature string, err error) {
	text, err = refreshTokenFor(request)
	return text, text, err
}

func (s strategy) ValidateAccessToken(ctx context.Context, _ fosite.Requester, text string) error {
	_, err := s.principal(ctx, dpopguard.Presentation{Request: dpop.Request{AccessToken: text}})
	return err
}

// ValidateRefreshToken leaves the expiry check to Sessions.Rotate, because an expired token can still be a replay that
// must end its session.
func (strategy) ValidateRefreshToken(_ context.Context, original fosite.Requester, _ string) error {
	if stateOf(original).refresh == nil {
		return fosite.ErrTokenSignatureMismatch
	}
	return nil
}
