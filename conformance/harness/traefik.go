package harness

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
)

const (
	// TraefikRoutersPath is where a running Traefik describes its routers, on any of its hosts.
	TraefikRoutersPath = "/api/http/routers"
	// TraefikCertResolver is the default resolver of the https entry point. It is not defined, so no CA is contacted.
	TraefikCertResolver = "undefined"

	// traefikSettings go in a file, because Traefik ignores flags on a machine that has /etc/traefik/traefik.yaml.
	traefikSettings = `global: {checkNewVersion: false, sendAnonymousUsage: false}
log: {level: INFO}
api: {dashboard: false}
providers: {providersThrottleDuration: 10ms, file: {directory: dynamic}}
entryPoints: {%s}
`
	traefikAPIRouter = "http: {routers: {api: {rule: 'PathPrefix(`" + TraefikRoutersPath + "`)', " +
		"priority: 10000, service: api@internal}}}"
)

// StartTraefik runs Traefik over plain http, with one file of dynamic configuration.
func StartTraefik(t testing.TB, block string) *Proxy {
	t.Helper()
	proxy := newProxy(launchTraefik(t, "web: {address: ADDRESS}", []string{block}))
	awaitTraefikRouters(t, proxy.front.HTTP, proxy.URL())
	return proxy
}

// StartTraefikFront runs Traefik with a file for each block, and TLS on the entry point websecure.
func StartTraefikFront(t testing.TB, host string, blocks []string, others ...string) *TLSFront {
	t.Helper()
	front := &TLSFront{Host: host, Others: others}
	certFile, keyFile := NewCertificate(t, front.Hosts()...)
	certificate := fmt.Sprintf("tls: {certificates: [{certFile: %q, keyFile: %q}]}", certFile, keyFile)
	front.Addr = launchTraefik(t, "websecure: {address: ADDRESS, http: {tls: {certResolver: "+TraefikCertResolver+"}}}",
		append([]string{certificate}, blocks...))
	front.trust(t, certFile)
	awaitTraefikRouters(t, front.HTTP, "https://"+host)
	return front
}

// launchTraefik replaces ADDRESS in the entry point with a free loopback host:port, which it returns.
func launchTraefik(t testing.TB, entryPoint string, files []string) string {
	t.Helper()
	path, err := exec.LookPath(filepath.Join(Root(t), "bin", "tools", "traefik"))
	if err != nil {
		if path, err = exec.LookPath("traefik"); err != nil {
			testdb.Skip(t, "no traefik: run `make test-tools`")
		}
	}
	dir := t.TempDir()
	write := func(name, text string) { must.Succeed(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600)) }
	must.Succeed(t, os.Mkdir(filepath.Join(dir, "dynamic"), 0o700))
	for i, file := range append([]string{traefikAPIRouter}, files...) {
		write(fmt.Sprintf("dynamic/%d.yaml", i), file)
	}
	const ready = "Starting provider *file.Provider"
	var logged string
	for range 3 { // Another test may take the port first.
		address := FreeAddress(t)
		write("settings.yaml", fmt.Sprintf(traefikSettings, strings.ReplaceAll(entryPoint, "ADDRESS", `"`+address+`"`)))
		cmd := exec.CommandContext(t.Context(), path, "--configFile=settings.yaml")
		cmd.Dir, cmd.Env = dir, []string{"HOME=" + dir}
		if logged = launchUntil(t, cmd, ready); strings.Contains(logged, ready) {
			return address
		}
	}
	t.Fatalf("traefik did not start:\n%s", logged)
	return ""
}

// awaitTraefikRouters is needed because Traefik listens, and responds with 404, before it has read its files.
func awaitTraefikRouters(t testing.TB, client *http.Client, url string) {
	t.Helper()
	Eventually(t, "traefik has its routers", func() bool {
		return (&Server{URL: url, HTTP: client}).Get(t, TraefikRoutersPath).Status == http.StatusOK
	})
}
