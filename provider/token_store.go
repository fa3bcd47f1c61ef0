package provider

import (
	"context"
	"errors"

	"github.com/ory/fosite"
	"github.com/ory/fosite/handler/oauth2"
)

// tokenStore is the storage that fosite's grant handlers expect. It stores no tokens: each grant commits its session
// row before fosite issues tokens, and the write methods only check that order. The methods for fosite's own
// introspection and reuse handling are never called, and return an error.
type tokenStore struct{ *Provider }

var (
	_ oauth2.ResourceOwnerPasswordCredentialsGrantStorage = tokenStore{}
	_ oauth2.TokenRevocationStorage                       = tokenStore{}

	errNotStored    = errors.New("fosite asked for a stored token, but none is stored")
	errNotCommitted = errors.New("fosite issued a refresh token before its session was committed")
)

func requireCommitted(ctx context.Context) error {
	request, ok := ctx.Value(fosite.AccessRequestContextKey).(fosite.Requester)
	if !ok || stateOf(request).issued == nil {
		return errNotCommitted
	}
	return nil
}

func (tokenStore) CreateAccessTokenSession(context.Context, string, fosite.Requester) error {
	return nil
}

func (tokenStore) CreateRefreshTokenSession(ctx context.Context, _, _ string, _ fosite.Requester) error {
	return requireCommitted(ctx)
}

func (tokenStore) RotateRefreshToken(ctx context.Context, _, _ string) error {
	return requireCommitted(ctx)
}

func (tokenStore) GetAccessTokenSession(context.Context, string, fosite.Session) (fosite.Requester, error) {
	return nil, errNotStored
}

func (tokenStore) DeleteAccessTokenSession(context.Context, string) error  { return errNotStored }
func (tokenStore) DeleteRefreshTokenSession(context.Context, string) error { return errNotStored }
func (tokenStore) RevokeAccessToken(context.Context, string) error         { return errNotStored }
func (tokenStore) RevokeRefreshToken(context.Context, string) error        { return errNotStored }
