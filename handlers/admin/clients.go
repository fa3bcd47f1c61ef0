package admin

import (
	"net/http"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/latchkey/latchkey/handlers/api"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/storage"
)

func (a *API) clientRoutes() []web.Route {
	const ok = http.StatusOK
	return a.needing(role.ToManageClients,
		web.JSON("GET /api/admin/clients", "List the clients", ok, a.listClients),
		web.JSON("POST /api/admin/clients", "Register a client", http.StatusCreated, a.createClient).Refusing(http.StatusConflict),
		web.JSON("GET /api/admin/clients/{id}", "Get a client", ok, a.getClient),
		web.JSON("PATCH /api/admin/clients/{id}", "Edit a client", ok, a.updateClient),
		web.JSON("DELETE /api/admin/clients/{id}", "Delete a client and revoke its tokens", ok, a.deleteClient),
		web.JSON("POST /api/admin/clients/{id}/rotate-secret", "Give a client a new secret", ok, a.rotateSecret),
	)
}

type clientAnswer = api.Envelope[view.Client]

func answerClient(c *storage.Client, secret string, err error) (clientAnswer, error) {
	if err != nil {
		return clientAnswer{}, err
	}
	return api.Reply("", view.OfClient(c, secret)), nil
}

// clientFields describes a client. A field that is left out stays as it is.
type clientFields struct {
	ID           *string   `json:"client_id,omitzero" doc:"Required for a new client."`
	Type         *string   `json:"type,omitzero" doc:"For a new client: the kind of app, which gives the other fields their defaults."`
	Name         *string   `json:"name,omitzero"`
	Public       *bool     `json:"public,omitzero"`
	Trusted      *bool     `json:"trusted,omitzero"`
	Grants       *[]string `json:"grants,omitzero"`
	Scopes       *[]string `json:"scopes,omitzero"`
	Audiences    *[]string `json:"audiences,omitzero"`
	RedirectURIs *[]string `json:"redirect_uris,omitzero"`
	RefreshGrace *int64    `json:"refresh_grace,omitzero" doc:"Seconds; -1 follows the server's setting."`

	PostLogoutURIs       *[]string      `json:"post_logout_redirect_uris,omitzero" doc:"If there is none, the redirect URIs serve."`
	BackchannelLogoutURI *string        `json:"backchannel_logout_uri,omitzero"`
	JWKS                 jsontext.Value `json:"jwks,omitzero" doc:"Public keys for private_key_jwt, in place of a secret; null removes them."`
	PKCEOptional         *bool          `json:"pkce_optional,omitzero"`
	Offline              *bool          `json:"offline,omitzero" doc:"A session that is granted offline_access outlives the browser's sign-out."`
}

func (f clientFields) apply(spec *client.Spec) {
	override(&spec.ID, f.ID)
	override(&spec.Type, f.Type)
	override(&spec.Offline, f.Offline)
	override(&spec.Name, f.Name)
	override(&spec.Public, f.Public)
	override(&spec.Trusted, f.Trusted)
	override(&spec.Grants, f.Grants)
	override(&spec.Scopes, f.Scopes)
	override(&spec.Audiences, f.Audiences)
	override(&spec.RedirectURIs, f.RedirectURIs)
	override(&spec.PostLogoutURIs, f.PostLogoutURIs)
	override(&spec.BackchannelLogoutURI, f.BackchannelLogoutURI)
	override(&spec.PKCEOptional, f.PKCEOptional)
	if f.JWKS.Kind() == 'n' {
		spec.JWKS = ""
	} else if f.JWKS != nil {
		spec.JWKS = string(f.JWKS)
	}
	if f.RefreshGrace != nil {
		if spec.RefreshGrace = new(seconds(*f.RefreshGrace)); *f.RefreshGrace == -1 {
			spec.RefreshGrace = nil
		}
	}
}

func override[T any](target, given *T) {
	if given != nil {
		*target = *given
	}
}

// seconds clamps first, so that a huge number is refused rather than wrapped round.
func seconds(count int64) time.Duration {
	return time.Duration(max(-1, min(count, 1<<32))) * time.Second
}

type clientList struct {
	Clients []view.Client `json:"clients"`
}

func (a *API) listClients(c *web.Call, _ web.None) (api.Envelope[clientList], error) {
	clients, err := a.Clients.List(c.Context())
	return api.Reply("", clientList{view.OfClients(clients)}), err
}

func (a *API) createClient(c *web.Call, in clientFields) (clientAnswer, error) {
	var spec client.Spec
	if in.Type != nil {
		spec = client.OfType(*in.Type)
	}
	in.apply(&spec)
	return answerClient(a.Clients.Create(c.Context(), spec))
}

func (a *API) getClient(c *web.Call, _ web.None) (clientAnswer, error) {
	found, err := a.Clients.Get(c.Context(), c.PathValue("id"))
	return answerClient(found, "", err)
}

func (a *API) updateClient(c *web.Call, in clientFields) (clientAnswer, error) {
	updated, err := a.Clients.Update(c.Context(), c.PathValue("id"), in.apply)
	return answerClient(updated, "", err)
}

func (a *API) deleteClient(c *web.Call, _ web.None) (api.Done, error) {
	return api.Say("Client deleted"), a.Clients.Delete(c.Context(), c.PathValue("id"))
}

type rotation struct {
	Overlap int64 `json:"overlap,omitzero" doc:"Seconds for which the old secret keeps working; the default is 0."`
}

func (a *API) rotateSecret(c *web.Call, in rotation) (clientAnswer, error) {
	return answerClient(a.Clients.RotateSecret(c.Context(), c.PathValue("id"), seconds(in.Overlap)))
}
