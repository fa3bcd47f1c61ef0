package operations_test

import (
	"crypto/tls"
	"crypto/x509"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

func readFile(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	must.Succeed(t, err)
	return string(content)
}

// servesCertificate reports whether the server presents the certificate on a new connection.
func servesCertificate(server *harness.Server, certificate string) bool {
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM([]byte(certificate))
	conn, err := tls.Dial("tcp", strings.TrimPrefix(server.URL, "https://"), &tls.Config{RootCAs: roots})
	return err == nil && conn.Close() == nil
}

func TestHTTPSReloadsCertificateFiles(t *testing.T) {
	site := harness.SQLite(t)
	certFile, keyFile := harness.NewCertificate(t, "localhost", "127.0.0.1")
	site.Env["LATCHKEY_TLS_CERT"], site.Env["LATCHKEY_TLS_KEY"] = certFile, keyFile
	server := site.Start(t)
	if !strings.HasPrefix(server.Issuer, "https://localhost:") {
		t.Fatalf("the default issuer is %s", server.Issuer)
	}
	server.NewPerson(t)
	site.Env["LATCHKEY_ADDR"], site.Env["SSL_CERT_FILE"] = strings.TrimPrefix(server.URL, "https://"), certFile
	site.Run(t, "health")
	site.Run(t, "doctor")

	old := readFile(t, certFile)
	newCert, newKey := harness.NewCertificate(t, "localhost", "127.0.0.1")
	renewed := readFile(t, newCert)
	keepsOldUntilLogged := func(text string) {
		harness.Eventually(t, "the log says "+text, func() bool {
			if !servesCertificate(server, old) {
				t.Fatal("the last good certificate is no longer served")
			}
			return strings.Contains(server.Log(), text)
		})
	}
	must.Succeed(t, os.WriteFile(certFile, []byte(old+renewed[:100]), 0o600))
	keepsOldUntilLogged("cut short")
	expiredCert, expiredKey := harness.NewCertificateUntil(t, time.Now().Add(-time.Hour), "localhost", "127.0.0.1")
	must.Succeed(t, os.Rename(expiredCert, certFile))
	must.Succeed(t, os.Rename(expiredKey, keyFile))
	keepsOldUntilLogged("has expired")
	must.Succeed(t, os.Remove(certFile))
	keepsOldUntilLogged("no such file")
	must.Succeed(t, os.Symlink(newCert, certFile))
	keepsOldUntilLogged("make no pair")

	windows := "\uFEFF" + strings.ReplaceAll(readFile(t, newKey), "\n", "\r\n")
	must.Succeed(t, os.WriteFile(keyFile, []byte(windows), 0o600))
	harness.Eventually(t, "the renewed certificate is served", func() bool {
		return servesCertificate(server, renewed)
	})
}

func TestCertificateExpiryMetricFollowsTheServedCertificate(t *testing.T) {
	const metric = "latchkey_tls_certificate_expiry_timestamp_seconds"
	site := harness.SQLite(t)
	first, second := time.Now().Add(time.Hour), time.Now().Add(2*time.Hour)
	certFile, keyFile := harness.NewCertificateUntil(t, first, "localhost", "127.0.0.1")
	// The scrapes share one connection, so no handshake makes the server read the files again.
	server := site.Start(t, harness.Env{"LATCHKEY_TLS_CERT": certFile, "LATCHKEY_TLS_KEY": keyFile})
	expiry := func() int64 { return int64(server.Metrics(t).Sum(t, metric)) }
	expect.Equal(t, "expiry", expiry(), first.Unix())

	newCert, newKey := harness.NewCertificateUntil(t, second, "localhost", "127.0.0.1")
	must.Succeed(t, os.Rename(newCert, certFile))
	harness.Eventually(t, "the certificate without its key is refused", func() bool {
		expect.Equal(t, "expiry", expiry(), first.Unix())
		return strings.Contains(server.Log(), "make no pair")
	})
	must.Succeed(t, os.Rename(newKey, keyFile))
	harness.Eventually(t, "the metric follows the renewal", func() bool { return expiry() == second.Unix() })

	expect.Omits(t, string(site.Start(t).Metrics(t)), metric)
}

func TestHSTSIsSentOnlyForAnIssuerOnTheDefaultPort(t *testing.T) {
	certFile, keyFile := harness.NewCertificate(t, "auth.latchkey.test", "127.0.0.1")
	site := harness.SQLite(t)
	both := harness.TempFile(t, readFile(t, keyFile)+readFile(t, certFile))
	for issuer, strict := range map[string]bool{"https://auth.latchkey.test": true,
		"https://auth.latchkey.test:8443": false} {
		server := site.Start(t,
			harness.Env{"LATCHKEY_ISSUER": issuer, "LATCHKEY_TLS_CERT": both, "LATCHKEY_TLS_KEY": both})
		probe, err := net.Dial("tcp", strings.TrimPrefix(server.URL, "https://"))
		must.Succeed(t, err)
		must.Succeed(t, probe.Close())
		response := server.Do(t, harness.Request{Method: http.MethodGet, Path: "/readyz"})
		if got := response.Header.Get("Strict-Transport-Security"); (got != "") != strict {
			t.Errorf("%s: Strict-Transport-Security is %q", issuer, got)
		}
		if server.Stop(t); strings.Contains(server.Log(), "handshake") {
			t.Errorf("a TCP health check was logged:\n%s", server.Log())
		}
	}
}

func TestBadCertificateSettingsStopTheStart(t *testing.T) {
	certFile, keyFile := harness.NewCertificate(t, "localhost")
	_, otherKey := harness.NewCertificate(t, "localhost")
	site := harness.SQLite(t)
	for _, c := range []struct{ cert, key, issuer, want string }{
		{cert: certFile, want: "LATCHKEY_TLS_KEY is missing"},
		{key: keyFile, want: "LATCHKEY_TLS_CERT is missing"},
		{cert: certFile, key: keyFile + ".gone", want: "LATCHKEY_TLS_KEY cannot be read"},
		{cert: certFile, key: otherKey, want: "make no pair"},
		{cert: keyFile, key: certFile, want: "make no pair"},
		{cert: certFile, key: readFile(t, keyFile), want: "LATCHKEY_TLS_KEY holds PEM text"},
		{cert: certFile, key: keyFile, issuer: "http://localhost:8080", want: "write https"},
	} {
		site.Env["LATCHKEY_TLS_CERT"], site.Env["LATCHKEY_TLS_KEY"], site.Env["LATCHKEY_ISSUER"] = c.cert, c.key,
			c.issuer
		result := site.Exec(t, harness.Command{Args: []string{"serve"}})
		if result.Code == 0 || !strings.Contains(result.Stderr, c.want) || strings.Contains(result.Stderr, "BEGIN") {
			t.Errorf("want a refusal with %q, got exit code %d and %s", c.want, result.Code, result.Stderr)
		}
	}
}
