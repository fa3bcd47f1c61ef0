package admin

import (
	"net/http"
	"slices"

	"github.com/latchkey/latchkey/handlers/api"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/apikey"
	"github.com/latchkey/latchkey/internal/identity/org"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/storage"
)

func (a *API) apiKeyRoutes() []web.Route {
	const ok, ofUser, ofOrg = http.StatusOK, "/api/admin/users/{id}/api-keys", "/api/admin/orgs/{org}/api-keys"
	return slices.Concat(
		a.require(role.ToReadUsers, web.JSON("GET "+ofUser, "List a user's API keys", ok, withUser(a, a.listUserKeys))),
		a.require(role.ToManageUsers,
			web.JSON("POST "+ofUser, "Create a user's API key", http.StatusCreated, withUser(a, a.createUserKey)).
				WithErrors(http.StatusConflict),
			web.JSON("DELETE "+ofUser+"/{key}", "Revoke a user's API key", ok, withUser(a, a.revokeUserKey))),
		a.require(role.ToManageOrgs,
			web.JSON("GET "+ofOrg, "List an organisation's API keys", ok, a.listOrgKeys),
			web.JSON("POST "+ofOrg, "Create an organisation's API key", http.StatusCreated, a.createOrgKey).
				WithErrors(http.StatusConflict),
			web.JSON("DELETE "+ofOrg+"/{key}", "Revoke an organisation's API key", ok, a.revokeOrgKey)),
	)
}

func (a *API) listUserKeys(c *web.Call, user *storage.User, _ web.None) (api.Envelope[view.APIKeys], error) {
	return a.ListAPIKeys(c, apikey.Owner{UserID: user.ID})
}

func (a *API) createUserKey(c *web.Call, user *storage.User, in api.APIKeyRequest) (api.Envelope[view.APIKey], error) {
	return api.ReplyAPIKey(a.APIKeys.CreateForUser(c.Context(), c.Principal.Actor(), user, in.Request()))
}

func (a *API) revokeUserKey(c *web.Call, user *storage.User, _ web.None) (api.Done, error) {
	return api.Succeeded("API key revoked"),
		a.APIKeys.RevokeOfUser(c.Context(), c.Principal.Actor(), user.ID, c.PathValue("key"))
}

func (a *API) listOrgKeys(c *web.Call, _ web.None) (out api.Envelope[view.APIKeys], err error) {
	access, err := a.Orgs.Authorize(c.Context(), c.Principal.Actor(), c.PathValue("org"), org.AsOperator)
	if err != nil {
		return out, err
	}
	return a.ListAPIKeys(c, apikey.Owner{OrgID: access.Org.ID})
}

func (a *API) createOrgKey(c *web.Call, in api.APIKeyRequest) (api.Envelope[view.APIKey], error) {
	return api.ReplyAPIKey(a.APIKeys.CreateForOrg(c.Context(), c.Principal.Actor(), c.PathValue("org"), in.Request()))
}

func (a *API) revokeOrgKey(c *web.Call, _ web.None) (api.Done, error) {
	return api.Succeeded("API key revoked"),
		a.APIKeys.RevokeInOrg(c.Context(), c.Principal.Actor(), c.PathValue("org"), c.PathValue("key"))
}
