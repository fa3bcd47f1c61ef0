package standard

import (
	"net/http"

	"github.com/latchkey/latchkey/handlers/api"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/storage"
)

func (d dialect) sessionRoutes() []web.Route {
	return []web.Route{
		web.JSON("GET /api/auth/sessions", "List the user's sessions", http.StatusOK, d.listSessions).
			Guarded(d.Authenticate),
		web.JSON("DELETE /api/auth/sessions", "End every other session", http.StatusOK, d.endSessions).
			Guarded(d.Authenticate),
		web.JSON("DELETE /api/auth/sessions/{id}", "End one session", http.StatusOK, d.endSessions).
			Guarded(d.Authenticate),
	}
}

func (d dialect) listSessions(c *web.Call, _ web.None) (api.Envelope[view.Sessions], error) {
	sessions, err := d.Sessions.List(c.Context(), c.Principal.User.ID)
	return api.Reply("", view.OfSessions(sessions, c.Principal.Claims.SessionID)), err
}

func (d dialect) endSessions(c *web.Call, _ web.None) (api.Envelope[view.Ended], error) {
	match := storage.SessionMatch{UserID: c.Principal.User.ID, ID: c.PathValue("id")}
	if match.ID == "" {
		match.Except = c.Principal.Claims.SessionID
	}
	ended, err := d.Sessions.EndOwn(c.Context(), match)
	return api.Reply("", view.Ended{Ended: ended}), err
}
