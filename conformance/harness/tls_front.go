package harness

import (
	"context"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
)

// caddyConfig keeps Caddy on loopback and inside its own folder. Caddy uses its local CA instead of ACME, does not
// install that CA in any trust store, and opens no second port.
const caddyConfig = `{
	admin off
	local_certs
	skip_install_trust
	ocsp_stapling off
	auto_https disable_redirects
	default_bind 127.0.0.1
	https_port %s
	storage file_system storage
}

%s`

// TLSFront is a reverse proxy that terminates TLS. It stops when its test ends.
type TLSFront struct {
	// Addr is where the proxy listens. It replaces port 443 of Host and of each host in Others.
	Host, Addr string
	Others     []string
	// Pin is the SHA-256 of the public key that signed the host's certificate, in base64.
	Pin string
	// HTTP trusts only the proxy's CA, and connects only to Addr.
	HTTP *http.Client
}

// StartTLSFront runs Caddy with a site block.
func StartTLSFront(t testing.TB, host, block string, others ...string) *TLSFront {
	t.Helper()
	if _, err := exec.LookPath(Caddy.name); err != nil {
		testdb.Skip(t, "caddy is not installed")
	}
	var logged string
	for range 3 { // Another test may take the port first.
		front, dir := &TLSFront{Host: host, Others: others, Addr: FreeAddress(t)}, t.TempDir()
		_, port, _ := net.SplitHostPort(front.Addr)
		must.Succeed(t, os.WriteFile(filepath.Join(dir, "config"), fmt.Appendf(nil, caddyConfig, port, block), 0o600))
		cmd := exec.CommandContext(t.Context(), Caddy.name, Caddy.args...)
		cmd.Dir, cmd.Env = dir, []string{"HOME=" + dir}
		if logged = launchUntil(t, cmd, Caddy.ready); strings.Contains(logged, Caddy.ready) {
			front.trust(t, filepath.Join(dir, "storage", "pki", "authorities", "local", "root.crt"))
			return front
		}
	}
	t.Fatalf("caddy did not start:\n%s", logged)
	return nil
}

// StartNginxFront runs nginx with a server block. It changes only the block's port and certificate paths.
func StartNginxFront(t testing.TB, host, block string, others ...string) *TLSFront {
	t.Helper()
	certFile, keyFile := NewCertificate(t, append([]string{host}, others...)...)
	block = regexp.MustCompile(`\S+/fullchain.pem`).ReplaceAllString(block, certFile)
	block = regexp.MustCompile(`\S+/privkey.pem`).ReplaceAllString(block, keyFile)
	const listen = "ADDRESS"
	proxy := Nginx.Start(t, strings.ReplaceAll(block, "listen 443", "listen "+listen), listen)
	front := &TLSFront{Host: host, Others: others, Addr: strings.TrimPrefix(proxy.URL(), "http://")}
	front.trust(t, certFile)
	return front
}

func (f *TLSFront) Hosts() []string { return append([]string{f.Host}, f.Others...) }

// Do sends a request to one of the proxy's hosts, and does not follow redirects.
func (f *TLSFront) Do(t T, host string, request Request) *Response {
	t.Helper()
	client := *f.HTTP
	client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return (&Server{URL: "https://" + host, HTTP: &client}).Do(t, request)
}

// HTTP1 is a client like HTTP that speaks only HTTP/1.1.
func (f *TLSFront) HTTP1() *http.Client {
	both := f.HTTP.Transport.(*http.Transport)
	return &http.Client{Timeout: maxWait, Transport: &http.Transport{
		TLSClientConfig: &tls.Config{RootCAs: both.TLSClientConfig.RootCAs}, DialContext: both.DialContext,
	}}
}

func (f *TLSFront) trust(t testing.TB, rootFile string) {
	t.Helper()
	root, err := os.ReadFile(rootFile)
	must.Succeed(t, err)
	config := &tls.Config{RootCAs: x509.NewCertPool()}
	config.RootCAs.AppendCertsFromPEM(root)
	for _, host := range f.Hosts() {
		Eventually(t, "the proxy has a certificate for "+host, func() bool {
			conn, err := tls.Dial("tcp", f.Addr, &tls.Config{ServerName: host, RootCAs: config.RootCAs})
			if err != nil {
				return false
			}
			defer conn.Close()
			chain := conn.ConnectionState().VerifiedChains[0]
			sum := sha256.Sum256(chain[min(1, len(chain)-1)].RawSubjectPublicKeyInfo)
			f.Pin = base64.StdEncoding.EncodeToString(sum[:])
			return true
		})
	}
	f.HTTP = &http.Client{Timeout: maxWait, Transport: &http.Transport{
		TLSClientConfig: config, ForceAttemptHTTP2: true,
		DialContext: func(ctx context.Context, network, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, network, f.Addr)
		},
	}}
}
