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
	"strings"
	"testing"

	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
)

// tlsFrame keeps Caddy on loopback and to its own folder: its own CA instead
// of ACME, which it installs nowhere, and no second port.
const tlsFrame = `{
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

// TLSFront is Caddy, ending TLS for one host. It stops when its test ends.
type TLSFront struct {
	// Addr stands in for port 443 of Host.
	Host, Addr string
	// Pin is the SHA-256 of the public key that signed the host's certificate, in base64.
	Pin string
	// HTTP trusts Caddy's authority alone, and connects to nothing but Addr.
	HTTP *http.Client
}

// StartTLSFront runs Caddy with the block of a site.
func StartTLSFront(t testing.TB, host, block string) *TLSFront {
	t.Helper()
	if _, err := exec.LookPath(Caddy.name); err != nil {
		testdb.Skip(t, "caddy is not installed")
	}
	var logged string
	for range 3 { // Another test may take the port first.
		front, dir := &TLSFront{Host: host, Addr: FreeAddress(t)}, t.TempDir()
		_, port, _ := net.SplitHostPort(front.Addr)
		must.Succeed(t, os.WriteFile(filepath.Join(dir, "config"), fmt.Appendf(nil, tlsFrame, port, block), 0o600))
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

func (f *TLSFront) trust(t testing.TB, rootFile string) {
	t.Helper()
	root, err := os.ReadFile(rootFile)
	must.Succeed(t, err)
	config := &tls.Config{ServerName: f.Host, RootCAs: x509.NewCertPool(), MinVersion: tls.VersionTLS12}
	config.RootCAs.AppendCertsFromPEM(root)
	Eventually(t, "Caddy has a certificate", func() bool {
		conn, err := tls.Dial("tcp", f.Addr, config)
		if err != nil {
			return false
		}
		defer conn.Close()
		sum := sha256.Sum256(conn.ConnectionState().VerifiedChains[0][1].RawSubjectPublicKeyInfo)
		f.Pin = base64.StdEncoding.EncodeToString(sum[:])
		return true
	})
	f.HTTP = &http.Client{Timeout: patience, Transport: &http.Transport{
		TLSClientConfig: config, ForceAttemptHTTP2: true,
		DialContext: func(ctx context.Context, network, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, network, f.Addr)
		},
	}}
}
