package standin

import (
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

// StartPublic serves a provider under public host names. The returned settings make Latchkey trust the provider's
// certificate, and send all HTTPS requests through a proxy that connects only to the provider.
func StartPublic(t testing.TB, quirks Quirks, hosts ...string) (*Provider, harness.Env) {
	p := newProvider(t, quirks)
	certFile, keyFile := harness.NewCertificate(t, hosts...)
	cert, err := tls.LoadX509KeyPair(certFile, keyFile)
	must.Succeed(t, err)
	server := httptest.NewUnstartedServer(p)
	server.TLS = &tls.Config{Certificates: []tls.Certificate{cert}}
	server.StartTLS()
	t.Cleanup(server.Close)
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		to, err := new(net.Dialer).DialContext(r.Context(), "tcp", server.Listener.Addr().String())
		if err != nil {
			return
		}
		defer to.Close()
		from, _, err := http.NewResponseController(w).Hijack()
		if err != nil {
			return
		}
		defer from.Close()
		_, _ = io.WriteString(from, "HTTP/1.1 200 OK\r\n\r\n")
		go func() { _, _ = io.Copy(to, from) }()
		_, _ = io.Copy(from, to)
	}))
	t.Cleanup(proxy.Close)
	return p, harness.Env{"HTTPS_PROXY": proxy.URL, "SSL_CERT_FILE": certFile}
}
