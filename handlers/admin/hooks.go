package admin

import (
	"net/http"

	"github.com/latchkey/latchkey/handlers/api"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/hook"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/storage"
)

func (a *API) hookRoutes() []web.Route {
	const ok = http.StatusOK
	return a.require(role.ToManageHooks,
		web.JSON("GET /api/admin/hooks", "List the hooks", ok, a.listHooks),
		web.JSON("POST /api/admin/hooks", "Add a hook", http.StatusCreated,
			a.createHook).WithErrors(http.StatusConflict),
		web.JSON("GET /api/admin/hooks/{id}", "Get a hook", ok, a.getHook),
		web.JSON("PATCH /api/admin/hooks/{id}", "Edit a hook", ok, a.updateHook),
		web.JSON("DELETE /api/admin/hooks/{id}", "Delete a hook", ok, a.deleteHook),
		web.JSON("POST /api/admin/hooks/{id}/rotate-secret", "Give a hook a new secret", ok, a.rotateHookSecret),
		web.JSON("POST /api/admin/hooks/{id}/test", "Ask a hook about a user, and issue nothing", ok, a.testHook),
	)
}

type hookResponse = api.Envelope[view.Hook]

func replyHook(h *storage.Hook, err error) (hookResponse, error) {
	if err != nil {
		return hookResponse{}, err
	}
	return api.Reply("", view.OfHook(h)), nil
}

type hookList struct {
	Hooks []view.Hook `json:"hooks"`
}

func (a *API) listHooks(c *web.Call, _ web.None) (api.Envelope[hookList], error) {
	all, err := a.Hooks.List(c.Context())
	return api.Reply("", hookList{view.Map(all, view.OfHook)}), err
}

func (a *API) createHook(c *web.Call, in view.Input[storage.Hook]) (hookResponse, error) {
	return replyHook(a.Hooks.Create(c.Context(), c.Principal.Actor(), in.Values))
}

func (a *API) getHook(c *web.Call, _ web.None) (hookResponse, error) {
	return replyHook(a.Hooks.Get(c.Context(), c.PathValue("id")))
}

func (a *API) updateHook(c *web.Call, in view.Input[storage.Hook]) (hookResponse, error) {
	return a.changeHook(c, func(id string) (*storage.Hook, error) {
		return a.Hooks.Update(c.Context(), c.Principal.Actor(), id, in.Values)
	})
}

func (a *API) rotateHookSecret(c *web.Call, in webhookRotation) (hookResponse, error) {
	return a.changeHook(c, func(id string) (*storage.Hook, error) {
		return a.Hooks.RotateSecret(c.Context(), c.Principal.Actor(), id, overlapOrDefault(in.Overlap))
	})
}

// changeHook makes a change that may replace the secret. The response's message says if that has ended an overlap.
func (a *API) changeHook(c *web.Call, change func(id string) (*storage.Hook, error)) (hookResponse, error) {
	before, err := a.Hooks.Get(c.Context(), c.PathValue("id"))
	if err != nil {
		return hookResponse{}, err
	}
	response, err := replyHook(change(before.ID))
	if err == nil {
		response.Message = view.OverlapEnded(before.OldUntil, response.Data.Stored.OldUntil)
	}
	return response, err
}

func (a *API) deleteHook(c *web.Call, _ web.None) (api.Done, error) {
	return api.Succeeded("Hook deleted"), a.Hooks.Delete(c.Context(), c.Principal.Actor(), c.PathValue("id"))
}

type hookTestRequest struct {
	User string `json:"user,omitzero" doc:"The ID, UUID, email address or username of the user to ask about. The default is an example."`
}

func (a *API) testHook(c *web.Call, in hookTestRequest) (api.Envelope[hook.TestResult], error) {
	result, err := a.Hooks.Test(c.Context(), c.Principal.Actor(), c.PathValue("id"), in.User)
	return api.Reply("", result), err
}
