// Package session is the dialect with one long-lived token, which a refresh
// exchanges for the next.
package session

import (
	"net/http"
	"slices"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/latchkey/latchkey/handlers/api"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/identity/password"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/set"
	"github.com/latchkey/latchkey/storage"
)

var codes = map[refusal.Code]string{
	refusal.BadCredentials: "INVALID_CREDENTIALS",
	refusal.Disabled:       "INVALID_CREDENTIALS",
	refusal.UserGone:       "USER_NOT_FOUND",
	refusal.TokenExpired:   "TOKEN_EXPIRED",
	refusal.TokenInvalid:   "TOKEN_INVALID",
	refusal.TokenMissing:   "TOKEN_INVALID",
}

type errorCode string

// Values lists the codes, for the OpenAPI document.
func (errorCode) Values() []string { return api.ErrorCodes(codes) }

type dialect struct{ *api.Operations }

func Routes(operations api.Operations) web.RouteGroup {
	operations.AdaptClaims = func(claims *token.Access, u *storage.User) {
		claims.AppUserID, claims.Role = strconv.AppendQuote(nil, u.UUID), roleOf(u)
	}
	d := dialect{&operations}
	group := api.EnvelopedWith[errorCode]("session", codes, []web.Route{
		web.JSON("POST /api/auth/login", "Log in", http.StatusOK, d.login).WithErrors(api.LoginRefusals...),
		web.JSON("POST /api/auth/logout", "End the session", http.StatusOK, d.logout).Guarded(d.AuthenticateLogout),
		web.JSON("POST /api/auth/refresh", "Exchange the token for a new one", http.StatusOK, d.refresh).
			Guarded(d.Authenticate).WithErrors(http.StatusForbidden),
		CurrentRoute(d.Operations),
	}, "/api/auth")
	group.Compat = true
	return group
}

type user struct {
	ID     string `json:"id" form:"uuid"`
	Email  string `json:"email"`
	Name   string `json:"name"`
	Role   string `json:"role" enum:"admin user viewer"`
	Avatar string `json:"avatar,omitzero"`
}

func userOf(u *storage.User) user {
	return user{ID: u.UUID, Email: u.Email, Name: u.Name, Role: roleOf(u), Avatar: u.Avatar}
}

func roleOf(u *storage.User) string {
	switch {
	case slices.Contains(u.Roles, role.Admin):
		return role.Admin
	case len(u.Roles) > 0 && set.ContainsAll([]string{role.Viewer, role.Guest}, u.Roles):
		return role.Viewer
	}
	return role.User
}

type issued struct {
	Token     string    `json:"token"`
	ExpiresAt time.Time `json:"expiresAt"`
}

type loggedIn struct {
	User    user   `json:"user"`
	Session issued `json:"session"`
}

func (d dialect) login(c *web.Call, in api.EmailLogin) (out api.Envelope[loggedIn], err error) {
	tokens, err := d.LoginByEmail(c.Context(), in)
	// Apps expect 400 for a short password. The login is tried first, because an imported password may be short.
	if refusal.Is(err, refusal.BadCredentials) && utf8.RuneCountInString(in.Password) < password.MinCharacters {
		err = refusal.InvalidInput("password", password.Problem(in.Password))
	}
	if err != nil {
		return out, err
	}
	return api.Reply("", loggedIn{
		User: userOf(tokens.User), Session: issued{Token: tokens.Access, ExpiresAt: tokens.ExpiresAt},
	}), nil
}

func (d dialect) logout(c *web.Call, _ web.None) (api.Message, error) {
	return api.NewMessage("Logged out successfully"), d.Logout(c, api.RefreshRequest{}, true)
}

func (d dialect) refresh(c *web.Call, _ web.None) (out api.Envelope[issued], err error) {
	tokens, err := d.Renew(c.Context(), c.Principal)
	if err != nil {
		return out, err
	}
	return api.Reply("", issued{Token: tokens.Access, ExpiresAt: tokens.ExpiresAt}), nil
}

type current struct {
	User      user      `json:"user"`
	ExpiresAt time.Time `json:"expiresAt" doc:"When the token expires."`
}

// CurrentRoute returns the route that shows a token's user and expiry. The standard dialect also serves it.
func CurrentRoute(operations *api.Operations) web.Route {
	handle := func(c *web.Call, _ web.None) (api.Envelope[current], error) {
		return api.Reply("", current{User: userOf(c.Principal.User), ExpiresAt: c.Principal.Claims.Expiry()}), nil
	}
	return web.JSON("GET /api/auth/session", "Get the current session", http.StatusOK, handle).
		Guarded(operations.Authenticate)
}
