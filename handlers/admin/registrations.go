package admin

import (
	"cmp"
	"context"
	"net/http"

	"github.com/latchkey/latchkey/handlers/api"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/registration"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/storage"
)

func (a *API) registrationRoutes() []web.Route {
	const all, one, ok = " /api/admin/registrations", " /api/admin/registrations/{handle}", http.StatusOK
	return a.require(role.ToManageClients,
		web.JSON("GET"+all, "List the clients that registered themselves", ok, a.listRegistrations),
		web.JSON("GET"+one, "Get a registration", ok, onRegistration(a.Registrations.Get)),
		web.JSON("DELETE"+one, "Delete a client and end its sessions", ok, onRegistration(a.Registrations.Delete)),
		web.JSON("POST"+one+"/block", "Block a client and end its sessions", ok, onRegistration(a.Registrations.Block)),
		web.JSON("POST"+one+"/unblock", "Unblock a client", ok, onRegistration(a.Registrations.Unblock)),
		web.JSON("POST /api/admin/initial-tokens", "Create an initial access token", http.StatusCreated,
			a.newInitialToken),
		web.JSON("DELETE /api/admin/initial-tokens", "Revoke all initial access tokens", ok, a.revokeInitialTokens),
	)
}

type registrationQuery struct {
	Search string `json:"search,omitzero" doc:"Part of an id, a name or a redirect URI."`
}

type registrationList struct {
	Registrations []view.Registration `json:"registrations" doc:"Up to 500."`
}

func (a *API) listRegistrations(c *web.Call, in registrationQuery) (api.Envelope[registrationList], error) {
	rows, err := a.Registrations.List(c.Context(), in.Search)
	return api.Reply("", registrationList{view.Map(rows, view.OfRegistration)}), err
}

func onRegistration(
	act func(context.Context, string) (*storage.Registration, error),
) func(*web.Call, web.None) (api.Envelope[view.Registration], error) {
	return func(c *web.Call, _ web.None) (out api.Envelope[view.Registration], err error) {
		row, err := act(c.Context(), c.PathValue("handle"))
		if err != nil {
			return out, err
		}
		return api.Reply("", view.OfRegistration(row)), nil
	}
}

type initialTokenRequest struct {
	ExpiresIn int64 `json:"expires_in,omitzero" empty:"ignored" doc:"Seconds; the default is 7 days."`
	Uses      int64 `json:"uses,omitzero" empty:"ignored" doc:"The default is 1."`
}

func (a *API) newInitialToken(c *web.Call, in initialTokenRequest) (api.Envelope[registration.InitialToken], error) {
	lifetime := cmp.Or(seconds(in.ExpiresIn), registration.DefaultTokenTTL)
	token, err := a.Registrations.NewInitialToken(c.Context(), lifetime, cmp.Or(in.Uses, 1))
	return api.Reply("", token), err
}

func (a *API) revokeInitialTokens(c *web.Call, _ web.None) (api.Done, error) {
	return api.Succeeded("Initial tokens revoked"), a.Registrations.RevokeInitialTokens(c.Context())
}
