package admin

import (
	"net/http"

	"github.com/latchkey/latchkey/handlers/api"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/storage"
)

// scimRoutes are only for operators, although the registry also admits an organisation's own admins. For the server's
// own connections, the registry requires every permission.
func (a *API) scimRoutes() []web.Route {
	const ok = http.StatusOK
	return a.require(role.ToManageOrgs,
		web.JSON("GET /api/admin/scim", "List the SCIM connections", ok, a.listSCIM).WithErrors(http.StatusNotFound),
		web.JSON("POST /api/admin/scim", "Add a SCIM connection", http.StatusCreated, a.createSCIM).
			WithErrors(http.StatusNotFound, http.StatusConflict),
		web.JSON("GET /api/admin/scim/{id}", "Get a SCIM connection", ok, a.getSCIM),
		web.JSON("PATCH /api/admin/scim/{id}", "Edit a SCIM connection, and update its users' roles", ok, a.updateSCIM).
			WithErrors(http.StatusConflict),
		web.JSON("DELETE /api/admin/scim/{id}", "Delete a SCIM connection and the roles that it gave", ok,
			a.deleteSCIM),
		web.JSON("POST /api/admin/scim/{id}/rotate-secret", "Give a SCIM connection a new token", ok,
			a.rotateSCIMToken),
		web.JSON("GET /api/admin/scim/{id}/log", "List a SCIM connection's recent requests", ok, a.listSCIMRequests),
	)
}

type (
	scimResponse = api.Envelope[view.SCIMConnection]
	scimInput    = view.Input[storage.SCIMConnection]
)

func (a *API) replySCIM(connection *storage.SCIMConnection, err error) (scimResponse, error) {
	if err != nil {
		return scimResponse{}, err
	}
	return api.Reply("", view.OfSCIMConnection(a.Tokens.Issuer)(connection)), nil
}

type scimQuery struct {
	Org string `json:"org,omitzero" doc:"An organisation's slug or ID. Without it, the list has the server's own connections, which need every permission."`
}

type scimList struct {
	Connections []view.SCIMConnection `json:"connections"`
}

func (a *API) listSCIM(c *web.Call, in scimQuery) (api.Envelope[scimList], error) {
	all, err := a.SCIM.List(c.Context(), c.Principal.Actor(), in.Org)
	return api.Reply("", scimList{view.Map(all, view.OfSCIMConnection(a.Tokens.Issuer))}), err
}

func (a *API) createSCIM(c *web.Call, in scimInput) (scimResponse, error) {
	return a.replySCIM(a.SCIM.Create(c.Context(), c.Principal.Actor(), in.Values))
}

func (a *API) getSCIM(c *web.Call, _ web.None) (scimResponse, error) {
	return a.replySCIM(a.SCIM.Get(c.Context(), c.Principal.Actor(), c.PathValue("id")))
}

func (a *API) updateSCIM(c *web.Call, in scimInput) (scimResponse, error) {
	return a.changeSCIM(c, func(id string) (*storage.SCIMConnection, error) {
		return a.SCIM.Update(c.Context(), c.Principal.Actor(), id, in.Values)
	})
}

// changeSCIM makes a change that may replace the token. The response's message says if that has ended an overlap.
func (a *API) changeSCIM(c *web.Call, change func(id string) (*storage.SCIMConnection, error)) (scimResponse, error) {
	before, err := a.SCIM.Get(c.Context(), c.Principal.Actor(), c.PathValue("id"))
	if err != nil {
		return scimResponse{}, err
	}
	response, err := a.replySCIM(change(before.ID))
	if err == nil {
		response.Message = view.OverlapEnded(before.OldUntil, response.Data.Stored.OldUntil)
	}
	return response, err
}

func (a *API) deleteSCIM(c *web.Call, _ web.None) (api.Done, error) {
	return api.Succeeded("SCIM connection deleted"), a.SCIM.Delete(c.Context(), c.Principal.Actor(), c.PathValue("id"))
}

type scimRotation struct {
	Overlap *int64 `json:"overlap,omitzero" doc:"Seconds for which the old token also works, up to 90 days. The default is a day."`
}

func (a *API) rotateSCIMToken(c *web.Call, in scimRotation) (scimResponse, error) {
	return a.changeSCIM(c, func(id string) (*storage.SCIMConnection, error) {
		return a.SCIM.RotateSecret(c.Context(), c.Principal.Actor(), id, overlapOrDefault(in.Overlap))
	})
}

type scimLog struct {
	Requests []view.SCIMRequest `json:"requests" doc:"Newest first."`
}

func (a *API) listSCIMRequests(c *web.Call, _ web.None) (api.Envelope[scimLog], error) {
	requests, err := a.SCIM.Requests(c.Context(), c.Principal.Actor(), c.PathValue("id"))
	return api.Reply("", scimLog{view.Map(requests, view.OfSCIMRequest)}), err
}
