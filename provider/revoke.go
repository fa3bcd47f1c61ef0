package provider

import (
	"context"
	"errors"
	"net/http"

	"github.com/ory/fosite"

	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/revocation"
)

var (
	errNoToken     = fosite.ErrInvalidRequest.WithHint("The parameter token is missing.")
	errOthersToken = fosite.ErrUnauthorizedClient.WithHint("The token was issued to another client.")
)

// Revoke handles a request to the revocation endpoint (RFC 7009).
func (p *Provider) Revoke(ctx context.Context, r *http.Request) error {
	return p.engine.NewRevocationRequest(ctx, r)
}

// revoker replaces fosite's handler, which reports success when storage fails.
type revoker struct{ *Provider }

var _ fosite.RevocationHandler = revoker{}

func (r revoker) RevokeToken(ctx context.Context, text string, _ fosite.TokenType, caller fosite.Client) error {
	if token.LooksLikeAPIKey(text) {
		return r.revokeAPIKey(ctx, text, caller)
	}
	access, refresh, err := r.parseToken(ctx, text)
	switch {
	case err != nil:
		return err
	case access != nil && access.ClientID == caller.GetID():
		return r.Sessions.RevokeAccess(ctx, access, revocation.Revoke)
	case refresh != nil && refresh.ClientID == caller.GetID():
		return r.Sessions.End(ctx, refresh.SessionID, revocation.Revoke)
	case access != nil || refresh != nil:
		return errOthersToken
	}
	return nil // An unknown token is not an error (RFC 7009 §2.2).
}

// revokeAPIKey lets an API revoke a key that was made for it, such as one that has leaked.
func (r revoker) revokeAPIKey(ctx context.Context, text string, caller fosite.Client) error {
	key, err := r.Sessions.FindAPIKey(text)
	switch {
	case key == nil:
		return err
	case key.ClientID != caller.GetID():
		return errOthersToken
	}
	return r.Sessions.RevokeAPIKey(ctx, key.ID)
}

// parseToken returns the claims of an access token or a refresh token. Both results are nil for an invalid token. Each
// token carries its type, so token_type_hint is not needed.
func (p *Provider) parseToken(ctx context.Context, text string) (*token.Access, *token.Refresh, error) {
	if text == "" {
		return nil, nil, errNoToken
	}
	access, err := p.Tokens.ReadAccess(ctx, text)
	if !errors.Is(err, token.ErrInvalidAccess) {
		return access, nil, err
	}
	refresh, err := p.Tokens.ReadRefresh(ctx, text)
	if errors.Is(err, token.ErrInvalidRefresh) {
		return nil, nil, nil
	}
	return nil, refresh, err
}
