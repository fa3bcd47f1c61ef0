package admin

import (
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/latchkey/latchkey/handlers/api"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/diagnosis"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/keys"
	"github.com/latchkey/latchkey/storage"
)

func (a *API) clientRoutes() []web.Route {
	const ok = http.StatusOK
	return a.require(role.ToManageClients,
		web.JSON("GET /api/admin/clients", "List the clients", ok, a.listClients).WithErrors(http.StatusNotFound),
		web.JSON("POST /api/admin/clients", "Register a client", http.StatusCreated, a.createClient).
			WithErrors(http.StatusConflict).WithLargeBody(),
		web.JSON("GET /api/admin/clients/{id}", "Get a client", ok, a.getClient),
		web.JSON("PATCH /api/admin/clients/{id}", "Edit a client", ok, a.updateClient).
			WithErrors(http.StatusConflict).WithLargeBody(),
		web.JSON("DELETE /api/admin/clients/{id}", "Delete a client and revoke its tokens", ok, a.deleteClient),
		web.JSON("POST /api/admin/clients/{id}/rotate-secret", "Give a client a new secret", ok, a.rotateSecret),
		web.JSON("GET /api/admin/clients/{id}/refusals", "List a client's latest refusals", ok, a.listRefusals),
		web.JSON("GET /api/admin/clients/{id}/preview", "Show a client's claims for a user, with user:read too", ok,
			a.previewClaims).Strict(),
	)
}

type (
	clientResponse = api.Envelope[view.Client]
	clientInput    = view.Input[storage.Client]
)

func (a *API) replyClient(ctx context.Context, c *storage.Client, secret string, err error) (clientResponse, error) {
	var certificates []keys.SAMLCertificate
	if err == nil && c.Type == client.TypeSAML {
		certificates, err = a.SAMLKeys.ForClient(ctx)
	}
	if err != nil {
		return clientResponse{}, err
	}
	shown := view.OfClient(c, secret).WithIssuer(a.Tokens.Issuer).WithBackends(view.Backends{Latchkey: a.DirectURL})
	return api.Reply("", shown.WithCertificates(certificates)), nil
}

// seconds converts a count to a duration. It clamps the count first, so that a huge number is refused instead of
// overflowing.
func seconds(count int64) time.Duration {
	return time.Duration(max(-1, min(count, 1<<32))) * time.Second
}

type clientList struct {
	Clients []view.Client `json:"clients"`
	Next    string        `json:"next_cursor,omitzero" doc:"Absent on the last page."`
}

type clientQuery struct {
	listQuery
	Org string `json:"org,omitzero" doc:"Only the clients of the organisation with this ID or slug. Needs org:manage too."`
}

func (a *API) listClients(c *web.Call, in clientQuery) (api.Envelope[clientList], error) {
	if in.Org != "" {
		clients, next, err := a.Clients.SearchInOrg(c.Context(), c.Principal.Actor(), in.Org, in.filter())
		return api.Reply("", clientList{view.OfClients(clients), next}), err
	}
	clients, next, err := a.Clients.Search(c.Context(), in.filter())
	return api.Reply("", clientList{view.OfClients(clients), next}), err
}

func (a *API) createClient(c *web.Call, in clientInput) (clientResponse, error) {
	created, secret, err := a.Clients.Create(c.Context(), in.Values)
	return a.replyClient(c.Context(), created, secret, err)
}

func (a *API) getClient(c *web.Call, _ web.None) (clientResponse, error) {
	found, err := a.Clients.GetManaged(c.Context(), c.PathValue("id"))
	out, err := a.replyClient(c.Context(), found, "", err)
	if err == nil {
		out.Data.LastSignIn, err = a.Journal.LastSignIn(c.Context(), found.ID)
	}
	return out, err
}

func (a *API) updateClient(c *web.Call, in clientInput) (clientResponse, error) {
	return a.changeClient(c, func(id string) (*storage.Client, string, error) {
		return a.Clients.Update(c.Context(), id, in.Values)
	})
}

// changeClient makes a change that may replace the secret. The response's message says if that has ended an overlap.
func (a *API) changeClient(
	c *web.Call, change func(id string) (*storage.Client, string, error),
) (clientResponse, error) {
	before, err := a.Clients.GetManaged(c.Context(), c.PathValue("id"))
	if err != nil {
		return clientResponse{}, err
	}
	changed, secret, err := change(before.ID)
	response, err := a.replyClient(c.Context(), changed, secret, err)
	if err == nil {
		response.Message = view.OverlapEnded(before.OldSecretExpiresAt, response.Data.Stored.OldSecretExpiresAt)
	}
	return response, err
}

func (a *API) deleteClient(c *web.Call, _ web.None) (api.Done, error) {
	return api.Succeeded("Client deleted"), a.Clients.Delete(c.Context(), c.PathValue("id"))
}

type newSecret struct {
	Overlap int64  `json:"overlap,omitzero" doc:"Seconds for which the old secret keeps working; the default is 0."`
	Secret  string `json:"client_secret,omitzero" empty:"ignored" doc:"A secret to use instead of a generated one."`
}

func (a *API) rotateSecret(c *web.Call, in newSecret) (clientResponse, error) {
	return a.changeClient(c, func(id string) (*storage.Client, string, error) {
		return a.Clients.RotateSecret(c.Context(), id, in.Secret, seconds(in.Overlap))
	})
}

type refusalList struct {
	Refusals []diagnosis.Entry `json:"refusals"`
}

func (a *API) listRefusals(c *web.Call, _ web.None) (out api.Envelope[refusalList], err error) {
	found, err := a.Clients.GetManaged(c.Context(), c.PathValue("id"))
	if err != nil {
		return out, err
	}
	refusals, err := a.Journal.Latest(c.Context(), found)
	return api.Reply("", refusalList{refusals}), err
}

type previewQuery struct {
	User  string `json:"user" doc:"The user's ID, UUID, email address or username."`
	Scope string `json:"scope,omitzero" doc:"Scopes, separated by spaces. The default is all of the client's scopes."`
}

func (a *API) previewClaims(c *web.Call, in previewQuery) (out api.Envelope[*diagnosis.Preview], err error) {
	found, err := a.Clients.GetManaged(c.Context(), c.PathValue("id"))
	if err != nil {
		return out, err
	}
	preview, err := a.Previewer.Preview(c.Context(), c.Principal.Actor(), found, in.User, strings.Fields(in.Scope))
	return api.Reply("", preview), err
}
