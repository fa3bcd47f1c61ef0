package standard

import (
	"net/http"

	"github.com/latchkey/latchkey/handlers/api"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/apikey"
	"github.com/latchkey/latchkey/internal/identity/org"
)

func (d dialect) apiKeyRoutes() []web.Route {
	return []web.Route{
		web.JSON("GET /api/auth/api-keys", "List the user's API keys", http.StatusOK, d.listKeys).
			Strict().Guarded(d.Authenticate),
		web.JSON("POST /api/auth/api-keys", "Create an API key", http.StatusCreated, d.createKey).
			Strict().Guarded(d.Authenticate).WithErrors(http.StatusConflict).WithErrors(api.ConfirmRefusals...),
		web.JSON("DELETE /api/auth/api-keys/{id}", "Revoke an API key", http.StatusOK, d.revokeKey).
			Strict().Guarded(d.Authenticate),
	}
}

func (a orgAPI) apiKeyRoutes() []web.Route {
	admins := a.require(org.AsAdmin)
	return []web.Route{
		web.JSON("GET /api/orgs/{org}/api-keys", "List an organisation's API keys", http.StatusOK, a.listKeys).
			Strict().Guarded(admins).WithErrors(http.StatusForbidden),
		web.JSON("POST /api/orgs/{org}/api-keys", "Create an organisation's API key", http.StatusCreated, a.createKey).
			Strict().Guarded(admins).WithErrors(http.StatusConflict).WithErrors(api.ConfirmRefusals...),
		web.JSON("DELETE /api/orgs/{org}/api-keys/{id}", "Revoke an organisation's API key", http.StatusOK,
			a.revokeKey).
			Strict().Guarded(admins).WithErrors(http.StatusForbidden),
	}
}

type ownAPIKeyRequest struct {
	api.APIKeyRequest
	Password string `json:"password,omitzero" doc:"The current password. A user without one must have signed in recently."`
}

func (in ownAPIKeyRequest) maker(c *web.Call) apikey.Maker {
	return apikey.Maker{Subject: c.Principal.Subject, Methods: c.Principal.AuthMethods, Password: in.Password}
}

func (d dialect) listKeys(c *web.Call, _ web.None) (api.Envelope[view.APIKeys], error) {
	return d.ListAPIKeys(c, apikey.Owner{UserID: c.Principal.User.ID})
}

func (d dialect) createKey(c *web.Call, in ownAPIKeyRequest) (api.Envelope[view.APIKey], error) {
	return api.ReplyAPIKey(d.APIKeys.Create(c.Context(), in.maker(c), "", in.Request()))
}

func (d dialect) revokeKey(c *web.Call, _ web.None) (api.Done, error) {
	return api.Succeeded("API key revoked"), d.APIKeys.RevokeOwn(c.Context(), c.Principal.User.ID, c.PathValue("id"))
}

func (a orgAPI) listKeys(c *web.Call, _ web.None) (out api.Envelope[view.APIKeys], err error) {
	access, err := a.orgs.Authorize(c.Context(), c.Principal.AsMember(), c.PathValue("org"), org.AsAdmin)
	if err != nil {
		return out, err
	}
	return a.ListAPIKeys(c, apikey.Owner{OrgID: access.Org.ID})
}

func (a orgAPI) createKey(c *web.Call, in ownAPIKeyRequest) (out api.Envelope[view.APIKey], err error) {
	access, err := a.orgs.Authorize(c.Context(), c.Principal.AsMember(), c.PathValue("org"), org.AsAdmin)
	if err != nil {
		return out, err
	}
	return api.ReplyAPIKey(a.APIKeys.Create(c.Context(), in.maker(c), access.Org.ID, in.Request()))
}

func (a orgAPI) revokeKey(c *web.Call, _ web.None) (api.Done, error) {
	return api.Succeeded("API key revoked"),
		a.APIKeys.RevokeInOrg(c.Context(), c.Principal.AsMember(), c.PathValue("org"), c.PathValue("id"))
}
