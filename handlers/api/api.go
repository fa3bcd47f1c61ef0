// Package api holds the first-party operations, free of any wire format. Each
// subfolder is one dialect: a small codec between its JSON and these.
package api

import (
	"context"
	"time"

	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/account"
	"github.com/latchkey/latchkey/internal/client"
	"github.com/latchkey/latchkey/internal/metrics"
	"github.com/latchkey/latchkey/internal/refusal"
	"github.com/latchkey/latchkey/internal/session"
	"github.com/latchkey/latchkey/internal/token"
)

// The grants under which first-party tokens are counted.
const (
	GrantLogin   = "login"
	GrantRefresh = "refresh"
)

var (
	errThirdParty = refusal.New(refusal.TokenInvalid, "A third-party token cannot be used here; use /oauth2/userinfo")
	errOtherAPI   = refusal.New(refusal.TokenInvalid, "The token belongs to another of this server's APIs")
)

// Operations are what one dialect can do.
type Operations struct {
	Accounts *account.Service
	Sessions *session.Service
	Tokens   *token.Codec
	Metrics  *metrics.Metrics

	Policy   session.Policy
	Audience string
}

// Tokens are the result of a login or a refresh.
type Tokens struct {
	session.Holder
	Access, Refresh string
	ExpiresIn       int64
	ExpiresAt       time.Time
}

// Login checks a password and opens a session.
func (o *Operations) Login(ctx context.Context, credentials account.Credentials) (*Tokens, error) {
	proof, err := o.Accounts.Authenticate(ctx, credentials)
	if err != nil {
		return nil, err
	}
	return o.open(ctx, proof)
}

func (o *Operations) open(ctx context.Context, proof *account.Proof) (*Tokens, error) {
	grant, err := o.Sessions.Open(ctx, proof, o.Policy, nil, nil)
	if err != nil {
		return nil, err
	}
	return o.sign(grant, GrantLogin)
}

// Refresh spends a refresh token.
func (o *Operations) Refresh(ctx context.Context, refreshToken string) (*Tokens, error) {
	if refreshToken == "" {
		return nil, refusal.InvalidField("refresh_token", "Refresh token is required")
	}
	claims, err := o.Tokens.ReadRefresh(ctx, refreshToken)
	if err != nil {
		return nil, err
	}
	grant, err := o.Sessions.Rotate(ctx, claims, o.Policy)
	if err != nil {
		return nil, err
	}
	return o.sign(grant, GrantRefresh)
}

func (o *Operations) sign(grant *session.Grant, counted string) (_ *Tokens, err error) {
	claims := grant.Claims(nil, []string{o.Audience})
	tokens := &Tokens{Holder: grant.Holder, ExpiresIn: claims.ExpiresAt - claims.IssuedAt, ExpiresAt: time.Unix(claims.ExpiresAt, 0).UTC()}
	if tokens.Access, err = grant.AccessToken(claims); err != nil {
		return nil, err
	}
	if tokens.Refresh, err = grant.RefreshToken(); err != nil {
		return nil, err
	}
	o.Metrics.TokensIssued.WithLabelValues(counted).Inc()
	return tokens, nil
}

// Authenticate is the guard that admits a live token of this dialect.
func (o *Operations) Authenticate(c *web.Call) error {
	claims, err := o.bearer(c)
	if err != nil {
		return err
	}
	c.Principal, err = o.Sessions.Check(c.Context(), claims)
	return err
}

// Logout revokes the bearer token, and its session if a refresh token is given.
func (o *Operations) Logout(c *web.Call, refreshToken string) error {
	claims, err := o.bearer(c)
	if err != nil {
		return err
	}
	return o.Sessions.Logout(c.Context(), claims, refreshToken)
}

// bearer returns the claims of this dialect's token, which may have expired or been revoked.
func (o *Operations) bearer(c *web.Call) (*token.Access, error) {
	text, err := web.Bearer(c.Header)
	if err != nil {
		return nil, err
	}
	claims, err := o.Tokens.ReadAccess(c.Context(), text)
	switch {
	case err != nil:
		return nil, err
	case !client.IsReserved(claims.ClientID):
		return nil, errThirdParty
	case claims.ClientID != o.Policy.ClientID:
		return nil, errOtherAPI
	}
	return claims, nil
}
