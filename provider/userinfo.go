package provider

import (
	"context"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/refusal"
)

// ClaimScopes are the scopes that release claims about the user.
var ClaimScopes = []string{token.ScopeProfile, token.ScopeEmail, token.ScopePhone, token.ScopeRoles}

// UserInfo is the claims that a token's scopes release, as they are now.
type UserInfo struct {
	Subject string `json:"sub"`
	token.Identity
}

// UserInfo answers for an access token (OpenID Connect Core §5.3).
func (p *Provider) UserInfo(ctx context.Context, accessToken string) (UserInfo, error) {
	principal, err := p.principal(ctx, accessToken)
	if err != nil {
		return UserInfo{}, err
	}
	if principal.User == nil {
		return UserInfo{}, refusal.New(refusal.Forbidden, "The token is a client's own and has no user")
	}
	scopes := principal.Claims.Scopes()
	if client.IsReserved(principal.Claims.ClientID) {
		scopes = ClaimScopes
	}
	return UserInfo{
		Subject: principal.Claims.Subject, Identity: token.Release(principal.User, principal.Permissions, scopes),
	}, nil
}

func (p *Provider) principal(ctx context.Context, accessToken string) (*session.Principal, error) {
	claims, err := p.Tokens.ReadAccess(ctx, accessToken)
	if err != nil {
		return nil, err
	}
	return p.Sessions.Check(ctx, claims)
}
