package standard

import (
	"net/http"

	"github.com/latchkey/latchkey/handlers/api"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/consent"
)

func (d dialect) appRoutes() []web.Route {
	return []web.Route{
		web.JSON("GET /api/auth/consents", "List the third-party apps with access", http.StatusOK, d.listApps).
			Guarded(d.Authenticate),
		web.JSON("DELETE /api/auth/consents/{client_id}", "Withdraw an app's access", http.StatusOK, d.revokeConsent).
			Guarded(d.Authenticate),
	}
}

type appList struct {
	Consents []consent.App `json:"consents"`
}

func (d dialect) listApps(c *web.Call, _ web.None) (api.Envelope[appList], error) {
	apps, err := d.Consents.Apps(c.Context(), c.Principal.User.ID)
	return api.Reply("", appList{apps}), err
}

func (d dialect) revokeConsent(c *web.Call, _ web.None) (api.Done, error) {
	return api.Succeeded("Access withdrawn"),
		d.Consents.Withdraw(c.Context(), c.Principal.User.ID, c.PathValue("client_id"))
}
