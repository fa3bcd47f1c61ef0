// Package admin is the admin API. It takes the standard dialect's tokens, and
// checks permissions as they are stored now.
package admin

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/latchkey/latchkey/handlers/api"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/diagnosis"
	"github.com/latchkey/latchkey/internal/access/registration"
	"github.com/latchkey/latchkey/internal/access/webhook"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/audit"
)

// API is the services behind the routes.
type API struct {
	// Operations are the standard dialect's.
	api.Operations
	Roles         *role.Manager
	Clients       *client.Registry
	Registrations registration.Store
	Refusals      *diagnosis.Journal
	Webhooks      *webhook.Registry
	Audit         audit.Log
	// KeyRotation is how long a key signs, or 0 if keys rotate only on request.
	KeyRotation time.Duration
	// DirectURL is where a proxy reaches the server.
	DirectURL string
}

// Surface returns the routes under /api/admin.
func (a *API) Surface() web.Surface {
	return a.withFieldPolicy(api.Enveloped("admin", nil, slices.Concat(
		a.userRoutes(), a.roleRoutes(), a.clientRoutes(), a.scopeRoutes(), a.keyRoutes(), a.auditRoutes(),
		a.upstreamRoutes(), a.identityRoutes(), a.invitationRoutes(), a.registrationRoutes(), a.webhookRoutes(),
	), "/api/admin"))
}

// needing guards routes with a permission, or with any one of several.
func (a *API) needing(anyOf role.Need, routes ...web.Route) []web.Route {
	for i, route := range routes {
		route.Summary += " (needs " + strings.Join(anyOf, " or ") + ")"
		routes[i] = route.Guarded(a.Needing(anyOf...)).Refusing(http.StatusForbidden)
	}
	return routes
}
