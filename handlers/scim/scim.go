// Package scim serves SCIM 2.0 (RFC 7644) to the providers that hold a connection's token.
package scim

import (
	"cmp"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/identity/provisioning"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/scim"
)

const mediaType = "application/scim+json"

// call is an authenticated request.
type call struct {
	*web.Call
	provider *provisioning.Provider
	body     []byte
	status   int
}

// Routes returns the endpoints. They describe themselves, so the OpenAPI document leaves them out.
func Routes(service *provisioning.Service) web.RouteGroup {
	var routes []web.Route
	for _, e := range slices.Concat(users, groups, discovery) {
		routes = append(routes, web.Raw(e.pattern, "", func(c *web.Call) error {
			return serve(service, &call{Call: c}, e.handle)
		}).WithLargeBody())
	}
	writeRefusal := func(c *web.Call, refused *refusal.Error) {
		failure := errorOf(refused)
		// These are a wrong URL and the server's own faults, which the connection's log should show too.
		if failure.Status != http.StatusUnauthorized {
			if provider, _ := authenticate(service, c); provider != nil {
				(&call{Call: c, provider: provider}).record(failure.Status, failure.Detail)
			}
		}
		writeError(c, failure)
	}
	group := web.RouteGroup{Name: "scim", Routes: routes, WriteError: writeRefusal, Undocumented: true}
	return group.Under(provisioning.BasePath)
}

type endpoint struct {
	pattern string
	handle  func(*call) error
}

func authenticate(service *provisioning.Service, c *web.Call) (*provisioning.Provider, error) {
	token, err := web.Bearer(c.Header)
	if err != nil {
		return nil, err
	}
	return service.Authenticate(token)
}

// read authenticates the request and reads its body. It checks the token afterwards, or a slow body would keep a token
// working after its revocation. Before a body that may be large it checks the token too.
func (c *call) read(service *provisioning.Service) (err error) {
	if c.ContentLength < 0 || c.ContentLength > web.MaxBodyBytes {
		if c.provider, err = authenticate(service, c.Call); err != nil {
			return err
		}
	}
	body, readErr := c.ReadBody()
	c.provider, err = authenticate(service, c.Call)
	c.body = body
	return cmp.Or(err, readErr)
}

func serve(service *provisioning.Service, c *call, handle func(*call) error) error {
	err := c.read(service)
	if c.provider == nil {
		return err
	} else if err == nil {
		c.Request = c.WithContext(caller.WithActor(c.Context(), actor.SCIM(c.provider.Connection.ID)))
		err = handle(c)
	}
	failure, isRefused := errors.AsType[*scim.Error](err)
	if refused := refusal.From(err); refused != nil && refused.Code != refusal.Internal {
		failure, isRefused = errorOf(refused), true
	}
	switch {
	case err == nil:
		c.record(c.status, "")
	case isRefused:
		c.record(failure.Status, failure.Detail)
		writeError(c.Call, failure)
		return nil
	}
	return err
}

// record leaves out the query, which a careless provider could have put a secret into.
func (c *call) record(status int, cause string) {
	_, path, _ := strings.Cut(c.URL.Path, provisioning.BasePath)
	c.provider.Record(c.Context(), c.Method, cmp.Or(path, "/"), status, cause)
}

func errorOf(refused *refusal.Error) *scim.Error {
	failure := &scim.Error{Status: web.Status(refused), Detail: refused.Message}
	if refused.Code == refusal.Invalid {
		failure.Type = scim.InvalidValue
	}
	return failure
}

func writeError(c *web.Call, failure *scim.Error) {
	if failure.Status == http.StatusUnauthorized {
		c.Writer.Header().Set("WWW-Authenticate", `Bearer realm="latchkey"`)
	}
	body, _ := json.Marshal(failure) // Without a body, the status still says enough.
	c.WriteBody(failure.Status, mediaType, body)
}

func (c *call) write(status int, body []byte) error {
	if c.status = status; body == nil {
		c.Writer.WriteHeader(status)
	} else {
		c.WriteBody(status, mediaType, body)
	}
	return nil
}
