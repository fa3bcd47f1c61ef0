// Package standard is the main first-party API. The README describes it, and new features are added only here.
package standard

import (
	"net/http"
	"slices"

	"github.com/latchkey/latchkey/handlers/api"
	"github.com/latchkey/latchkey/handlers/api/session"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/identity/password"
)

// dialect has this API's handlers. A dialect is one of the five styles of JSON API that Latchkey serves.
type dialect struct {
	*api.Operations
	// bases maps the name of each other enabled dialect to its base URL.
	bases map[string]string
}

func Routes(operations api.Operations, bases map[string]string) web.RouteGroup {
	d := dialect{&operations, bases}
	return api.Enveloped("standard", nil, slices.Concat([]web.Route{
		api.JSONWithCaptcha(d.Captcha, "POST /api/auth/register", "Create an account", http.StatusCreated, d.register).
			WithErrors(api.RegisterRefusals...),
		web.JSON("POST /api/auth/login", "Log in", http.StatusOK, d.login).WithErrors(api.LoginRefusals...),
		web.JSON("POST /api/auth/refresh", "Exchange a refresh token for a new pair", http.StatusOK, d.refresh).
			WithErrors(http.StatusUnauthorized, http.StatusForbidden),
		web.JSON("POST /api/auth/logout", "Revoke the access token, and end the session", http.StatusOK, d.logout).
			Guarded(nil).WithErrors(http.StatusForbidden),
		web.JSON("GET /api/auth/me", "Get the current user", http.StatusOK, d.me).Guarded(d.findUser).
			WithErrors(http.StatusNotFound),
		web.JSON("PATCH /api/auth/me", "Change the profile", http.StatusOK, d.changeProfile).
			Guarded(d.findUser).WithErrors(http.StatusNotFound, http.StatusConflict).WithErrors(api.ConfirmRefusals...),
		d.PasswordRoute(password.AnyCharacters),
		session.CurrentRoute(d.Operations),
	}, d.sessionRoutes(), d.linkRoutes(), d.appRoutes(), d.mfaRoutes(), d.passkeyRoutes(), d.loginMethodRoutes(),
		d.apiKeyRoutes(), d.userDataRoutes()), "/api/auth")
}
