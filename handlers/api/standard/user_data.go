package standard

import (
	"net/http"

	"github.com/latchkey/latchkey/handlers/api"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/handlers/web"
)

func (d dialect) userDataRoutes() []web.Route {
	return []web.Route{
		web.JSON("GET /api/auth/me/export", "Download the user's data", http.StatusOK, d.exportData).
			Strict().Guarded(d.Authenticate).WithErrors(http.StatusForbidden, http.StatusTooManyRequests),
		web.JSON("DELETE /api/auth/me", "Delete the user's account", http.StatusOK, d.deleteAccount).
			Strict().Guarded(d.Authenticate).WithErrors(http.StatusConflict).WithErrors(api.ConfirmRefusals...),
	}
}

func (d dialect) exportData(c *web.Call, _ web.None) (out api.Envelope[view.UserData], err error) {
	export, err := d.UserData.Export(c.Context(), c.Principal.User)
	if err != nil {
		return out, err
	}
	return api.Reply("", view.OfUserData(export)), nil
}

type accountDeletion struct {
	Password string `json:"password,omitzero" doc:"The current password. A user without one must have signed in recently."`
}

func (d dialect) deleteAccount(c *web.Call, in accountDeletion) (api.Done, error) {
	return api.Succeeded("Account deleted"), d.Accounts.DeleteOwn(c.Context(), c.Principal.User, in.Password)
}
