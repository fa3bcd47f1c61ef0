// Package system serves the routes for operators and their tools: health and metrics.
package system

import (
	"context"
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/latchkey/latchkey/handlers/api"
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
