package harness

import (
	"context"
	"net"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/latchkey/latchkey/internal/testkit/must"
)

// FreeAddress returns a loopback host:port that was free a moment ago, for a program that cannot pick its own port.
func FreeAddress(t testing.TB) string {
	t.Helper()
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	must.Succeed(t, err)
	must.Succeed(t, listener.Close())
	return listener.Addr().String()
}

// StartProgram starts cmd and waits until it listens at address. Create cmd with the test's context.
func StartProgram(t testing.TB, cmd *exec.Cmd, address string) {
	t.Helper()
	log, running := launch(t, cmd)
	Eventually(t, filepath.Base(cmd.Path)+" listens", func() bool {
		if running.Err() != nil {
			t.Fatalf("%s has ended:\n%s", cmd.Path, log)
		}
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", address)
		return err == nil && conn.Close() == nil
	})
}

// launchUntil starts cmd, and returns its output once the output contains ready or the program has exited. Create cmd
// with the test's context.
func launchUntil(t testing.TB, cmd *exec.Cmd, ready string) string {
	t.Helper()
	log, running := launch(t, cmd)
	Eventually(t, filepath.Base(cmd.Path)+" listens", func() bool {
		return running.Err() != nil || strings.Contains(log.String(), ready)
	})
	return log.String()
}

func launch(t testing.TB, cmd *exec.Cmd) (log *output, running context.Context) {
	t.Helper()
	log = new(output)
	name := filepath.Base(cmd.Path)
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = log, log, time.Second // Its children may hold the output open.
	must.Succeed(t, cmd.Start())
	running, exited := context.WithCancel(context.Background())
	go func() {
		defer exited()
		_ = cmd.Wait() // It is killed when the test ends.
	}()
	t.Cleanup(func() {
		if <-running.Done(); t.Failed() {
			t.Logf("%s's log ends with:\n%s", name, lastLines(log.String(), 8))
		}
	})
	return log, running
}
