package harness

import (
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/latchkey/latchkey/internal/testkit/must"
)

// Gateway is a reverse proxy at a server's issuer URL. A test uses it to count, hold or fail a library's requests.
type Gateway struct {
	interceptor atomic.Pointer[Interceptor]
}

// Interceptor sees each request first, and reports whether it has answered it.
type Interceptor func(w http.ResponseWriter, r *http.Request) (answered bool)

// StartBehindGateway starts a server whose issuer is a new gateway on localhost.
func (s *Site) StartBehindGateway(t testing.TB, overrides ...Env) (*Server, *Gateway) {
	t.Helper()
	front := httptest.NewUnstartedServer(nil)
	s.Env["LATCHKEY_ISSUER"] = "http://" + strings.Replace(front.Listener.Addr().String(), "127.0.0.1", "localhost", 1)
	server, gateway := s.Start(t, overrides...), new(Gateway)
	target, err := url.Parse(server.URL)
	must.Succeed(t, err)
	transport := new(http.Transport)
	proxy := httputil.NewSingleHostReverseProxy(target)
	proxy.Transport = transport
	// The default handler would log every long poll that its client abandons.
	proxy.ErrorHandler = func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) }
	front.Config.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if intercept := gateway.interceptor.Load(); intercept == nil || *intercept == nil || !(*intercept)(w, r) {
			proxy.ServeHTTP(w, r)
		}
	})
	front.Start()
	t.Cleanup(func() {
		front.CloseClientConnections()
		front.Close()
		transport.CloseIdleConnections()
	})
	return server, gateway
}

// Intercept replaces the interceptor. With nil, every request reaches the server.
func (g *Gateway) Intercept(interceptor Interceptor) { g.interceptor.Store(&interceptor) }
