package admin

import (
	"net/http"

	"github.com/latchkey/latchkey/handlers/api"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/identity/role"
)

func (a *API) keyRoutes() []web.Route {
	return a.require(role.ToManageKeys,
		web.JSON("GET /api/admin/keys", "List the keys", http.StatusOK, a.listKeys),
		web.JSON("POST /api/admin/keys/rotate", "Activate the pending keys as soon as that is safe", http.StatusOK,
			a.rotateKeys),
		web.JSON("DELETE /api/admin/keys/{kid}", "Revoke a leaked key at once", http.StatusOK, a.revokeKey),
	)
}

type keyList struct {
	Keys []view.Key `json:"keys"`
}

func (a *API) listKeys(c *web.Call, _ web.None) (api.Envelope[keyList], error) {
	stored, err := a.Tokens.Ring.List(c.Context())
	return api.Reply("", keyList{view.OfKeys(stored, a.KeyRotation)}), err
}

func (a *API) rotateKeys(c *web.Call, in web.None) (out api.Envelope[keyList], err error) {
	if err := a.Tokens.Ring.Rotate(c.Context()); err != nil {
		return out, err
	}
	return a.listKeys(c, in)
}

func (a *API) revokeKey(c *web.Call, in web.None) (out api.Envelope[keyList], err error) {
	if err := a.Tokens.Ring.Revoke(c.Context(), c.PathValue("kid")); err != nil {
		return out, err
	}
	return a.listKeys(c, in)
}
