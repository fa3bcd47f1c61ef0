package openapi

import (
	"net/http"
	"reflect"
	"slices"
	"sync"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/latchkey/latchkey/handlers/api"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/platform/refusal"
)

type documentQuery struct {
	Compat bool `json:"compat,omitzero" doc:"false leaves out the routes of the compatible APIs. The default is true."`
}

// WithDocument appends a route group that serves the document of all the groups. Each version of the document is built
// when it is first requested, so a server that is never asked spends nothing on it.
func WithDocument(issuer, version string, groups []web.RouteGroup) []web.RouteGroup {
	encoder := func(withCompat bool) func() ([]byte, error) {
		return sync.OnceValues(func() ([]byte, error) {
			endpoints := endpointsOf(groups)
			if !withCompat {
				endpoints = slices.DeleteFunc(endpoints, endpoint.isCompat)
			}
			return json.Marshal(describe(issuer, version, endpoints), json.Deterministic(true))
		})
	}
	whole := encoder(true)
	byCompat := map[string]func() ([]byte, error){"": whole, "true": whole, "false": encoder(false)}
	route := web.Raw("GET /openapi.json", "Get this document", func(c *web.Call) error {
		encode, known := byCompat[c.Query().Get("compat")]
		if !known {
			return refusal.InvalidField("compat", `Parameter "compat" must be true or false`)
		}
		encoded, err := encode()
		if err == nil {
			c.WriteBody(http.StatusOK, "application/json", encoded)
		}
		return err
	})
	route.Query, route.Response = reflect.TypeFor[documentQuery](), reflect.TypeFor[jsontext.Value]()
	route.AnyOrigin = true
	groups = append(groups, api.Enveloped("system", nil, []web.Route{route}))
	return groups
}
