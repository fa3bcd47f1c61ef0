package provider

import (
	"context"

	"github.com/latchkey/latchkey/internal/access/dpopguard"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/refusal"
)

// UserInfo is the response of the userinfo endpoint.
type UserInfo = token.UserInfo

// UserInfo handles a request to the userinfo endpoint (OpenID Connect Core §5.3).
func (p *Provider) UserInfo(ctx context.Context, presented dpopguard.Presentation) (UserInfo, error) {
	principal, err := p.principal(ctx, presented)
	if err != nil {
		return UserInfo{}, err
	}
	if principal.Claims.IsFromAPIKey() {
		return UserInfo{}, refusal.New(refusal.TokenInvalid, "The token is from an API key, which has only one API")
	}
	if principal.User == nil {
		return UserInfo{}, refusal.New(refusal.Forbidden, "The token is a client's own and has no user")
	}
	return principal.UserInfo(), nil
}

func (p *Provider) principal(ctx context.Context, presented dpopguard.Presentation) (*session.Principal, error) {
	claims, err := p.Tokens.ReadAccess(ctx, presented.AccessToken)
	if err != nil {
		return nil, err
	}
	principal, err := p.Sessions.Check(ctx, claims)
	if err != nil {
		return nil, err
	}
	return principal, p.Proofs.Verify(claims, presented)
}
