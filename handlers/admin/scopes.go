package admin

import (
	"net/http"

	"github.com/latchkey/latchkey/handlers/api"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/identity/role"
)

func (a *API) scopeRoutes() []web.Route {
	return a.require(role.ToManageClients,
		web.JSON("GET /api/admin/scopes", "List the scopes' descriptions", http.StatusOK, a.listScopes),
		web.JSON("PUT /api/admin/scopes/{name}", "Describe a scope for the consent page", http.StatusOK, a.setScope),
		web.JSON("DELETE /api/admin/scopes/{name}", "Remove a scope's description", http.StatusOK, a.deleteScope),
	)
}

type scopeList struct {
	Scopes []client.Scope `json:"scopes"`
}

func (a *API) listScopes(c *web.Call, _ web.None) (api.Envelope[scopeList], error) {
	scopes, err := a.Clients.Scopes(c.Context())
	return api.Reply("", scopeList{scopes}), err
}

type scopeDescription struct {
	Description string `json:"description"`
}

func (a *API) setScope(c *web.Call, in scopeDescription) (api.Envelope[client.Scope], error) {
	set, err := a.Clients.SetScope(c.Context(), client.Scope{Name: c.PathValue("name"), Description: in.Description})
	return api.Reply("", set), err
}

func (a *API) deleteScope(c *web.Call, _ web.None) (api.Done, error) {
	return api.Succeeded("Description removed"), a.Clients.DeleteScope(c.Context(), c.PathValue("name"))
}
