package harness

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/latchkey/latchkey/internal/testkit/must"
)

// Server is a running `latchkey serve`. It stops when its test ends.
type Server struct {
	URL    string // http://127.0.0.1:PORT
	Issuer string
	// HTTP validates every response against the OpenAPI document, and does not follow redirects. Pass it to client
	// libraries.
	HTTP *http.Client

	site           *Site
	env            Env
	cmd            *exec.Cmd
	stdout, stderr output
	exited         chan struct{}
	transport      *http.Transport
}

// Start starts a server and waits until it listens. Each further call adds a replica with the first server's issuer.
func (s *Site) Start(t testing.TB, overrides ...Env) *Server {
	t.Helper()
	server := s.launch(t, s.settings(overrides))
	server.AwaitListening(t)
	if s.Env["LATCHKEY_ISSUER"] == "" {
		s.Env["LATCHKEY_ISSUER"] = server.Issuer
	}
	return server
}

// StartTogether starts replicas at the same moment.
func (s *Site) StartTogether(t testing.TB, count int, overrides ...Env) []*Server {
	t.Helper()
	if s.Env["LATCHKEY_ISSUER"] == "" {
		s.Env["LATCHKEY_ISSUER"] = "https://auth.latchkey.test" // only a name: nothing connects to it
	}
	servers := make([]*Server, count)
	for i := range servers {
		servers[i] = s.launch(t, s.settings(overrides))
	}
	for _, server := range servers {
		server.AwaitListening(t)
	}
	return servers
}

func (s *Site) launch(t testing.TB, env Env) *Server {
	t.Helper()
	server := &Server{
		site: s, env: env, exited: make(chan struct{}), transport: &http.Transport{MaxIdleConnsPerHost: 64},
	}
	// The test's context would kill the server before the clean-up function can stop it gracefully.
	server.cmd = s.command(context.Background(), t, env, "serve")
	server.cmd.Stdout, server.cmd.Stderr = &server.stdout, &server.stderr
	must.Succeed(t, server.cmd.Start())
	go func() {
		_ = server.cmd.Wait() // The exit code is read from ProcessState.
		close(server.exited)
	}()
	t.Cleanup(func() {
		defer func() {
			s.secrets.inspect(t, "the server's output", server.Stdout()+server.Log())
			if t.Failed() {
				t.Logf("the server's log ends with:\n%s", lastLines(server.Log(), 8))
			}
		}()
		if !server.hasExited() {
			server.Stop(t)
		}
	})
	return server
}

var banner = regexp.MustCompile(`\ALatchkey is listening on (https?://\S+:(\d+))\n`)

// AwaitListening waits until a server from Site.Launch listens.
func (s *Server) AwaitListening(t testing.TB) {
	t.Helper()
	poll(t, "the server prints its address", 5*time.Millisecond, func() bool {
		return s.hasExited() || strings.Contains(s.Stdout(), "\n")
	})
	match := banner.FindStringSubmatch(s.Stdout())
	if match == nil {
		t.Fatalf("the server did not start:\n%s%s", s.Stdout(), s.Log())
	}
	s.URL, s.Issuer = match[1], s.env["LATCHKEY_ISSUER"]
	if s.Issuer == "" {
		scheme, _, _ := strings.Cut(s.URL, ":")
		s.Issuer = scheme + "://localhost:" + match[2]
	}
	if file := s.env["LATCHKEY_TLS_CERT"]; file != "" {
		certificate, err := os.ReadFile(file)
		must.Succeed(t, err)
		s.transport.TLSClientConfig = &tls.Config{RootCAs: x509.NewCertPool()}
		s.transport.TLSClientConfig.RootCAs.AppendCertsFromPEM(certificate)
	}
	var transport http.RoundTripper = s.transport
	// With the race detector, generating and parsing the OpenAPI document takes seconds. CI checks in another run.
	if os.Getenv("TEST_RESPONSE_CHECKS") != "off" {
		transport = &checker{t: t, next: s.transport, spec: specOf(t, s), secrets: &s.site.secrets}
	}
	s.HTTP = &http.Client{
		Timeout:       maxWait,
		Transport:     transport,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

// Stop sends SIGTERM and requires a clean exit.
func (s *Server) Stop(t T) {
	t.Helper()
	s.Signal(t, syscall.SIGTERM)
	if code := s.Wait(t); code != 0 {
		t.Errorf("exit code %d after SIGTERM, want 0", code)
	}
}

// Kill ends the server as a crash would.
func (s *Server) Kill(t T) {
	t.Helper()
	s.Signal(t, os.Kill)
	s.Wait(t)
}

// Restart stops the server if it is running, and starts another with the same settings and issuer on a new port.
func (s *Server) Restart(t testing.TB, overrides ...Env) *Server {
	t.Helper()
	if !s.hasExited() {
		s.Stop(t)
	}
	return s.site.Start(t, append([]Env{s.env, {"LATCHKEY_ISSUER": s.Issuer}}, overrides...)...)
}

// Signal sends a signal and does not wait.
func (s *Server) Signal(t T, signal os.Signal) {
	t.Helper()
	// net/http's shutdown waits five seconds for connections that were dialled but never used.
	s.transport.CloseIdleConnections()
	must.Succeed(t, s.cmd.Process.Signal(signal))
}

// Wait returns the exit code, or -1 if a signal ended the server.
func (s *Server) Wait(t T) int {
	t.Helper()
	select {
	case <-s.exited:
	case <-time.After(maxWait):
		_ = s.cmd.Process.Kill()
		<-s.exited
		t.Errorf("the server did not exit by itself")
	}
	return s.cmd.ProcessState.ExitCode()
}

func (s *Server) hasExited() bool {
	select {
	case <-s.exited:
		return true
	default:
		return false
	}
}

func (s *Server) PID() int { return s.cmd.Process.Pid }

func (s *Server) Stdout() string { return s.stdout.String() }

func (s *Server) Log() string { return s.stderr.String() }

// AwaitLog waits until the log contains text, ignoring case. Waiting is needed because a log line can reach the test
// later than a response that the server sent after it.
func (s *Server) AwaitLog(t T, text string) {
	t.Helper()
	Eventually(t, "the log mentions "+text, func() bool {
		return strings.Contains(strings.ToLower(s.Log()), strings.ToLower(text))
	})
}

// output is a buffer that a test may read while a process writes to it.
type output struct {
	mu     sync.Mutex
	buffer bytes.Buffer
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.buffer.Write(p)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.buffer.String()
}

func lastLines(text string, count int) string {
	lines := strings.Split(strings.TrimSpace(text), "\n")
	return strings.Join(lines[max(0, len(lines)-count):], "\n")
}
