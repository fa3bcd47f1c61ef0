package oauth

import (
	"net/http"
	"reflect"
	"slices"

	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/registration"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/provider"
)

const registerPath = "/oauth2/register"

type registrationRequest struct {
	ID string `json:"client_id,omitzero" doc:"Only to replace a registration."`
	client.Metadata
}

type registrationResponse struct {
	registration.Registered
	URI string `json:"registration_client_uri"`
}

func (e endpoints) registrationRoutes() []web.Route {
	const own = " " + registerPath + "/{id}"
	route := func(pattern, summary string, status int,
		handle func(*web.Call, string) (registration.Registered, error)) web.Route {
		declared := web.Raw(pattern, summary, func(c *web.Call) error {
			token, _ := web.Bearer(c.Header) // A missing token is refused like a wrong one.
			registered, err := handle(c, token)
			if err != nil {
				return writeMetadataError(c, err)
			}
			return c.WriteJSON(status,
				registrationResponse{registered, e.provider.Tokens.Issuer + registerPath + "/" + registered.ID})
		})
		declared.Status, declared.Response = status, reflect.TypeFor[registrationResponse]()
		if declared.Method != http.MethodGet {
			declared.Body = reflect.TypeFor[registrationRequest]()
		}
		return declared.WithErrors(http.StatusUnauthorized, http.StatusTooManyRequests)
	}
	// Guarded(nil) declares that a route needs a bearer token, which its handler checks itself.
	remove := web.Raw("DELETE"+own, "Delete a client's own registration", e.deleteRegistration).Guarded(nil)
	remove.Status = http.StatusNoContent
	return []web.Route{
		route("POST "+registerPath, "Register a client", http.StatusCreated, e.register).
			WithErrors(http.StatusForbidden),
		route("GET"+own, "Get a client's own registration", http.StatusOK, e.readRegistration).Guarded(nil),
		route("PUT"+own, "Replace a client's own registration", http.StatusOK, e.replaceRegistration).Guarded(nil),
		remove,
	}
}

func (e endpoints) register(c *web.Call, token string) (registration.Registered, error) {
	var request registrationRequest
	if err := c.ReadJSON(&request); err != nil {
		return registration.Registered{}, err
	}
	return e.dynamic.Register(c.Context(), token, request.Metadata)
}

func (e endpoints) readRegistration(c *web.Call, token string) (registration.Registered, error) {
	return e.dynamic.Read(c.Context(), c.PathValue("id"), token)
}

func (e endpoints) replaceRegistration(c *web.Call, token string) (registration.Registered, error) {
	current, err := e.readRegistration(c, token)
	var request registrationRequest
	if err == nil {
		err = c.ReadJSON(&request)
	}
	if err == nil && request.ID != current.ID {
		err = refusal.New(refusal.Invalid, "The client_id must be the client's own")
	}
	if err != nil {
		return registration.Registered{}, err
	}
	return e.dynamic.Replace(c.Context(), current.ID, token, request.Metadata)
}

func (e endpoints) deleteRegistration(c *web.Call) error {
	token, _ := web.Bearer(c.Header)
	if err := e.dynamic.Unregister(c.Context(), c.PathValue("id"), token); err != nil {
		return err
	}
	c.Writer.WriteHeader(http.StatusNoContent)
	return nil
}

// writeMetadataError writes invalid client metadata as RFC 7591 §3.2.2 says. It returns any other error.
func writeMetadataError(c *web.Call, err error) error {
	refused := refusal.From(err)
	if refused == nil || refused.Code != refusal.Invalid {
		return err
	}
	body := errorBody{Error: "invalid_client_metadata", Description: provider.PlainASCII(refused.Message)}
	if slices.ContainsFunc(refused.Fields, func(field refusal.Field) bool { return field.Name == "redirect_uris" }) {
		body.Error = "invalid_redirect_uri"
	}
	return c.WriteJSON(http.StatusBadRequest, body)
}
