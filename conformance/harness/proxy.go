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

// ProxyProgram describes how to run a reverse proxy as one process that writes only to its working directory.
type ProxyProgram struct {
	name  string
	args  []string
	frame string // the configuration around a site's block
	ready string // what it logs once it holds its port
}

var (
	Nginx = ProxyProgram{
		name: "nginx", args: []string{"-p", ".", "-e", "stderr", "-c", "config"}, ready: "event method",
		frame: `daemon off; master_process off; pid pid; error_log stderr notice;
events {}
http {
access_log off;
# Some operators let every header through, and a block must be safe there too.
underscores_in_headers on; ignore_invalid_headers off;
client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp; scgi_temp_path temp; uwsgi_temp_path temp;
%s}`,
	}
	Caddy = ProxyProgram{
		name: "caddy", args: []string{"run", "--adapter", "caddyfile", "--config", "config"},
		ready: "serving initial configuration",
		frame: "{\n\tadmin off\n\tauto_https off\n}\n\n%s",
	}
)

// Proxy is a running reverse proxy. It stops when its test ends.
type Proxy struct{ front Server }

func newProxy(address string) *Proxy {
	client := &http.Client{Timeout: maxWait, Transport: new(http.Transport)}
	return &Proxy{Server{URL: "http://" + address, HTTP: client}}
}

func (p *Proxy) URL() string { return p.front.URL }

func (p *Proxy) HTTP() *http.Client { return p.front.HTTP }

func (p *Proxy) Do(t T, request Request) *Response {
	t.Helper()
	return p.front.Do(t, request)
}

// Start runs the proxy with a configuration block. It replaces the text listen in the block with a free host:port.
func (p ProxyProgram) Start(t testing.TB, block, listen string) *Proxy {
	t.Helper()
	path, err := exec.LookPath(p.name)
	if err != nil {
		if path, err = exec.LookPath(filepath.Join("/usr/sbin", p.name)); err != nil {
			testdb.Skip(t, p.name+" is not installed")
		}
	}
	var logged string
	for range 3 { // Another test may take the port first.
		address := FreeAddress(t)
		if logged = p.launch(t, path, strings.ReplaceAll(block, listen, address)); strings.Contains(logged, p.ready) {
			return newProxy(address)
		}
	}
	t.Fatalf("%s did not start:\n%s", p.name, logged)
	return nil
}

// launch returns the proxy's log once the proxy is ready or has exited.
func (p ProxyProgram) launch(t testing.TB, path, block string) string {
	t.Helper()
	dir := t.TempDir()
	must.Succeed(t, os.WriteFile(filepath.Join(dir, "config"), fmt.Appendf(nil, p.frame, block), 0o600))
	cmd := exec.CommandContext(t.Context(), path, p.args...)
	cmd.Dir, cmd.Env = dir, []string{"HOME=" + dir}
	return launchUntil(t, cmd, p.ready)
}
