package handlers_test

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"
	"time"

	"github.com/latchkey/latchkey/handlers"
	"github.com/latchkey/latchkey/handlers/api"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/platform/metrics"
)

func TestARequestThatHangsGets503AtItsDeadline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		hang := web.Raw("GET /hang", "", func(c *web.Call) error {
			<-c.Context().Done()
			return c.Context().Err()
		})
		router := handlers.Middleware{Log: slog.New(slog.DiscardHandler), Metrics: metrics.New()}.
			Router([]web.RouteGroup{api.Enveloped("test", nil, []web.Route{hang})})
		response, start := httptest.NewRecorder(), time.Now()
		router.ServeHTTP(response, httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/hang", nil))
		if waited := time.Since(start); response.Code != http.StatusServiceUnavailable ||
			response.Header().Get("Retry-After") == "" || waited != 35*time.Second {
			t.Errorf("got %d %v after %s on the test's clock", response.Code, response.Header(), waited)
		}
	})
}
