package admin

import (
	"net/http"
	"time"

	"github.com/latchkey/latchkey/handlers/api"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/storage"
)

func (a *API) impersonationRoutes() []web.Route {
	return a.require(role.ToImpersonate, web.JSON("POST /api/admin/users/{id}/impersonate",
		"Get a link that signs a browser in as a user", http.StatusOK, withUser(a, a.impersonate)).
		WithErrors(http.StatusConflict))
}

type impersonationRequest struct {
	Reason string `json:"reason" doc:"Why, for the audit log. Up to 500 characters."`
}

type impersonationLink struct {
	URL       string    `json:"url" doc:"It works once. The session then lasts at most an hour."`
	ExpiresAt time.Time `json:"expires_at" doc:"When the link expires, if it is not used."`
}

func (a *API) impersonate(
	c *web.Call, user *storage.User, in impersonationRequest,
) (api.Envelope[impersonationLink], error) {
	link, err := a.Sessions.Impersonate(c.Context(), c.Principal.Actor(), c.Principal.AuthMethods, user, in.Reason)
	return api.Reply("", impersonationLink{link.URL, link.ExpiresAt.WholeSeconds()}), err
}
