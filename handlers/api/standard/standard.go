// Package standard is the first-party API that the README teaches and that new
// features join.
package standard

import (
	"net/http"

	"github.com/latchkey/latchkey/handlers/api"
	"github.com/latchkey/latchkey/handlers/web"
)

type codec struct{ *api.Operations }

// Surface returns the routes under /api/auth.
func Surface(operations *api.Operations) web.Surface {
	d := codec{operations}
	logout := web.JSON("POST /api/auth/logout", "Revoke the access token, and end the session", http.StatusOK, d.logout)
	logout.Auth = web.AuthBearer
	return api.Enveloped("standard", nil, []web.Route{
		web.JSON("POST /api/auth/register", "Create an account", http.StatusCreated, d.register).
			Refusing(http.StatusForbidden, http.StatusConflict),
		web.JSON("POST /api/auth/login", "Log in", http.StatusOK, d.login).Refusing(http.StatusUnauthorized),
		web.JSON("POST /api/auth/refresh", "Exchange a refresh token for a new pair", http.StatusOK, d.refresh).
			Refusing(http.StatusUnauthorized),
		logout,
		web.JSON("GET /api/auth/me", "Get the current user", http.StatusOK, d.me).Guarded(d.findUser).Refusing(http.StatusNotFound),
	}, "/api/auth")
}
