package provider

import (
	"context"

	"github.com/latchkey/latchkey/internal/access/dpopguard"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/refusal"
)

// UserInfo holds the current values of the claims that a token's scopes release.
type UserInfo struct {
	Subject string `json:"sub"`
	token.Identity
	Custom token.Custom `json:",embed"`
}

// UserInfo handles a request to the userinfo endpoint (OpenID Connect Core §5.3).
func (p *Provider) UserInfo(ctx context.Context, presented dpopguard.Presentation) (UserInfo, error) {
	principal, err := p.principal(ctx, presented)
	if err != nil {
		return UserInfo{}, err
	}
	if principal.User == nil {
		return UserInfo{}, refusal.New(refusal.Forbidden, "The token is a client's own and has no user")
	}
	info, user, app := UserInfo{Subject: principal.Claims.Subject}, principal.User, principal.Client
	if app == nil {
		info.Identity = token.Release(user, principal.Permissions, token.IdentityScopes)
		return info, nil
	}
	info.Identity = token.Release(user, principal.Permissions, principal.Claims.Scopes())
	if principal.Claims.HasScope(token.ScopeOpenID) { // A token that was narrowed for an API lacks this scope.
		info.Add(user, principal.Permissions, principal.Requested.In(token.InUserInfo, app.Scopes)...)
	}
	info.Custom = token.CustomClaims(app, principal.AllowedClaims, user)
	return info, nil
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
