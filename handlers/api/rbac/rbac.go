// Package rbac is the dialect with Dutch profile fields, numbered error codes
// and permissions written action:resource.
package rbac

import (
	"net/http"
	"slices"
	"strings"

	"github.com/latchkey/latchkey/handlers/api"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/identity/password"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

const rule = password.MixedCaseDigitAndSpecial

var codes = map[refusal.Code]string{
	refusal.BadCredentials: "AUTH_001",
	refusal.TokenExpired:   "AUTH_002",
	refusal.TokenInvalid:   "AUTH_003",
	refusal.UserGone:       "AUTH_003",
	refusal.TokenMissing:   "AUTH_004",
	refusal.Forbidden:      "AUTH_005",
	refusal.Locked:         "AUTH_006",
	refusal.Disabled:       "AUTH_006",
	refusal.Conflict:       "AUTH_007",
	refusal.RefreshInvalid: "AUTH_008",
}

type errorCode string

// Values lists the codes, for the OpenAPI document.
func (errorCode) Values() []string { return api.ErrorCodes(codes) }

type dialect struct{ *api.Operations }

func Routes(operations api.Operations) web.RouteGroup {
	operations.AdaptClaims = func(claims *token.Access, _ *storage.User) {
		claims.Permissions = actionFirst(claims.Permissions)
	}
	d := dialect{&operations}
	group := api.EnvelopedWith[errorCode]("rbac", codes, []web.Route{
		api.JSONWithCaptcha(d.Captcha, "POST /api/auth/register", "Create an account and log in",
			http.StatusCreated, d.register).WithErrors(api.RegisterRefusals...),
		web.JSON("POST /api/auth/login", "Log in", http.StatusOK, d.login).WithErrors(api.LoginRefusals...),
		web.JSON("POST /api/auth/refresh", "Exchange a refresh token for a new pair", http.StatusOK, d.refresh).
			WithErrors(http.StatusUnauthorized, http.StatusForbidden),
		web.JSON("POST /api/auth/logout", "End the session", http.StatusOK, d.logout).Guarded(nil).
			WithErrors(http.StatusForbidden),
		web.JSON("GET /api/auth/me", "Get the current user", http.StatusOK, d.me).Guarded(d.Authenticate),
		d.PasswordRoute(rule),
		web.JSON("GET /api/users", "List users", http.StatusOK, d.list).Guarded(d.RequirePermission(role.UserRead)).
			WithErrors(http.StatusForbidden),
	}, "/api/auth", "/api/users")
	group.Compat = true
	return group
}

var plurals = map[string]string{
	role.UserRead: "read:users", role.UserManage: "manage:users", role.RoleManage: "manage:roles",
	role.ClientManage: "manage:clients", role.KeyManage: "manage:keys", role.AuditRead: "read:audits",
}

// actionFirst rewrites resource:action as action:resource. It drops duplicates, because an operator's users:read
// and the built-in user:read both become read:users.
func actionFirst(permissions []string) []string {
	converted := make([]string, len(permissions))
	for i, permission := range permissions {
		resource, action, _ := strings.Cut(permission, ":")
		if converted[i] = plurals[permission]; converted[i] == "" {
			converted[i] = action + ":" + resource
		}
	}
	slices.Sort(converted)
	return slices.Compact(converted)
}
