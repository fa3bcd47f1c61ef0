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

// strategy signs fosite's tokens with the key ring. Nothing is looked up by a
// token's text, so its "signature" is the token itself.
type strategy struct{ *Provider }

var (
	_ oauth2.AccessTokenStrategy  = strategy{}
	_ oauth2.RefreshTokenStrategy = strategy{}
)

func (strategy) AccessTokenSignature(_ context.Context, text string) string  { return text }
func (strategy) RefreshTokenSignature(_ context.Context, text string) string { return text }

func (s strategy) GenerateAccessToken(
	ctx context.Context, request fosite.Requester,
) (text, signature string, err error) {
	state := exchangeOf(request)
	if state.grant != nil {
		state.issued = state.grant.Claims
		text, err = state.grant.AccessToken()
		return text, text, err
	}
	signer, err := s.Tokens.Signer(ctx)
	if err != nil {
		return "", "", failure{err}
	}
	id, now := request.GetClient().GetID(), time.Now()
	state.issued, err = signer.Build(token.Source{
		Common: token.Common{Subject: id, ClientID: id, IssuedAt: now.Unix(), ExpiresAt: now.Add(s.AccessTTL).Unix()},
		Scope:  request.GetGrantedScopes(), Audience: request.GetGrantedAudience(),
		Client: stored(request.GetClient()), Key: state.key,
	})
	if err != nil {
		return "", "", failure{err}
	}
	text, err = signer.Access(state.issued)
	return text, text, err
}

// GenerateRefreshToken gives none to a client without that grant.
func (strategy) GenerateRefreshToken(_ context.Context, request fosite.Requester) (text, signature string, err error) {
	text, err = refreshTokenFor(request)
	return text, text, err
}

func (s strategy) ValidateAccessToken(ctx context.Context, _ fosite.Requester, text string) error {
	_, err := s.principal(ctx, dpopguard.Presentation{Request: dpop.Request{AccessToken: text}})
	return err
}

// ValidateRefreshToken leaves expiry to the rotation: an expired token can
// still be a replay that must end its session.
func (strategy) ValidateRefreshToken(_ context.Context, original fosite.Requester, _ string) error {
	if exchangeOf(original).presented == nil {
		return fosite.ErrTokenSignatureMismatch
	}
	return nil
}
