// Package system serves the routes for operators and their tools: health,
// metrics and the OpenAPI document.
package system

import (
	"context"
	"net/http"
	"reflect"
	"sync"

	"github.com/go-json-experiment/json"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/latchkey/latchkey/handlers/api"
	"github.com/latchkey/latchkey/handlers/openapi"
	"github.com/latchkey/latchkey/handlers/web"
)

type health struct {
	Status string `json:"status" enum:"ok"`
}

// Health returns the liveness and readiness probes. ready returns an error if requests cannot be served.
func Health(ready func(context.Context) error) web.RouteGroup {
	return api.Enveloped("system", nil, []web.Route{
		web.JSON("GET /healthz", "Ask whether the process runs", http.StatusOK,
			func(*web.Call, web.None) (health, error) { return health{Status: "ok"}, nil }),
		web.JSON("GET /readyz", "Ask whether requests can be served", http.StatusOK,
			func(c *web.Call, _ web.None) (health, error) { return health{Status: "ok"}, ready(c.Context()) }),
	})
}

func Metrics(gatherer prometheus.Gatherer) web.RouteGroup {
	const concurrentScrapes = 8
	handler := promhttp.HandlerFor(gatherer, promhttp.HandlerOpts{
		MaxRequestsInFlight: concurrentScrapes, DisableCompression: true,
	})
	route := web.Raw("GET /metrics", "Get the Prometheus metrics", func(c *web.Call) error {
		handler.ServeHTTP(c.Writer, c.Request)
		return nil
	})
	route.ContentType = "text/plain"
	return api.Enveloped("system", nil, []web.Route{route}, "")
}

// WithOpenAPI appends a route group that serves the OpenAPI document of all the groups.
func WithOpenAPI(issuer, version string, groups []web.RouteGroup) []web.RouteGroup {
	encoded := sync.OnceValues(func() ([]byte, error) {
		return json.Marshal(openapi.Describe(issuer, version, groups), json.Deterministic(true))
	})
	route := web.Raw("GET /openapi.json", "Get this document", func(c *web.Call) error {
		document, err := encoded()
		if err == nil {
			c.WriteBody(http.StatusOK, "application/json", document)
		}
		return err
	})
	route.Response, route.AnyOrigin = reflect.TypeFor[web.None](), true
	groups = append(groups, api.Enveloped("system", nil, []web.Route{route}))
	return groups
}
