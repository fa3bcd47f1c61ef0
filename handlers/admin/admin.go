// Package admin is the admin API. It accepts the standard dialect's tokens, and those of clients with admin
// permissions. It checks the caller's current permissions rather than those in the token.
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
	"github.com/latchkey/latchkey/internal/access/hook"
	"github.com/latchkey/latchkey/internal/access/registration"
	"github.com/latchkey/latchkey/internal/access/webhook"
	"github.com/latchkey/latchkey/internal/identity/org"
	"github.com/latchkey/latchkey/internal/identity/provisioning"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/mail"
	"github.com/latchkey/latchkey/keys"
)

type API struct {
	api.Operations
	Roles          *role.Manager
	Orgs           *org.Service
	OrgInvitations *org.Invitations
	Clients        *client.Registry
	Registrations  registration.Store
	Journal        *diagnosis.Journal
	Previewer      diagnosis.Previewer
	Webhooks       *webhook.Registry
	SCIM           *provisioning.Registry
	Hooks          *hook.Registry
	SAMLKeys       *keys.SAMLKeys
	Audit          audit.Log
	Mail           mail.Monitor
	// KeyRotation is the interval between key rotations, or 0 if keys rotate only on request.
	KeyRotation time.Duration
	// DirectURL is the URL at which a reverse proxy reaches the server.
	DirectURL string
}

func (a *API) Routes() web.RouteGroup {
	return a.withFieldPolicy(api.Enveloped("admin", nil, slices.Concat(
		a.userRoutes(), a.roleRoutes(), a.clientRoutes(), a.scopeRoutes(), a.keyRoutes(), a.auditRoutes(),
		a.upstreamRoutes(), a.identityRoutes(), a.invitationRoutes(), a.registrationRoutes(), a.webhookRoutes(),
		a.orgRoutes(), a.orgRoleRoutes(), a.orgInvitationRoutes(), a.scimRoutes(), a.hookRoutes(),
		a.apiKeyRoutes(), a.impersonationRoutes(),
	), "/api/admin"))
}

// require guards routes, so that the caller must have at least one of the permissions.
func (a *API) require(anyOf role.Requirement, routes ...web.Route) []web.Route {
	for i, route := range routes {
		route.Summary += " (needs " + strings.Join(anyOf, " or ") + ")"
		routes[i] = route.Guarded(a.RequireAdmin(anyOf...)).WithErrors(http.StatusForbidden)
	}
	return routes
}
