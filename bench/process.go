package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"time"
)

// watchdogScript starts a watcher in the background, and then execs the server. When standard input closes, the watcher
// signals the process group. The server therefore stops even if the benchmark is killed.
const watchdogScript = `
signal=$1; shift
exec 3<&0
(read -r _ <&3; kill -s "$signal" 0) &
exec "$@" </dev/null 3<&-
`

type launchOptions struct {
	command []string
	// env is the complete environment, so that the settings in the user's shell do not affect the server.
	env        []string
	owner      *syscall.Credential
	stopSignal string
	ready      func(context.Context) error
	logDir     string
}

type process struct {
	*os.Process
	stdin   io.Closer
	exited  chan struct{}
	logPath string
}

// start runs the server and waits until it is ready.
func (l launchOptions) start(ctx context.Context) (*process, error) {
	log, err := os.CreateTemp(l.logDir, "*.log")
	if err != nil {
		return nil, err
	}
	defer log.Close()
	cmd := exec.Command("/bin/sh", append([]string{"-c", watchdogScript, "sh", l.stopSignal}, l.command...)...)
	cmd.Env, cmd.Stderr = append([]string{"LC_ALL=C"}, l.env...), log
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: l.owner, Setpgid: true}
	if l.owner != nil {
		cmd.Dir = "/" // The owner may have no access to our working directory.
	}
	pipe, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p := &process{Process: cmd.Process, stdin: pipe, exited: make(chan struct{}), logPath: log.Name()}
	go func() {
		_ = cmd.Wait() // An early exit is noticed when requests fail.
		close(p.exited)
	}()
	if err := poll(ctx, p.exited, l.ready); err != nil {
		p.stop()
		return nil, fmt.Errorf("starting %s: %w%s", l.command[0], err, p.recentErrors())
	}
	return p, nil
}

// recentErrors returns the last lines of the server's log, without those at the info level.
func (p *process) recentErrors() string {
	logged, _ := os.ReadFile(p.logPath) // If the log is unreadable, the caller's error is reported alone.
	var lines []string
	for line := range strings.Lines(string(logged[max(0, len(logged)-1<<20):])) {
		if !strings.Contains(line, `"level":"INFO"`) && !strings.Contains(line, "level=info") {
			lines = append(lines, line)
		}
	}
	return "\n" + strings.Join(lines[max(0, len(lines)-8):], "")
}

func (p *process) stop() {
	_ = p.stdin.Close()
	select {
	case <-p.exited:
	case <-time.After(20 * time.Second):
		_ = p.Kill()
		<-p.exited
	}
}

// poll retries check until it succeeds, the process exits, or a minute has passed.
func poll(ctx context.Context, exited <-chan struct{}, check func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	for {
		err := check(ctx)
		if err == nil {
			return nil
		}
		select {
		case <-exited:
			return errors.New("the process exited")
		case <-ctx.Done():
			return errors.Join(context.Cause(ctx), err)
		case <-time.After(50 * time.Millisecond):
		}
	}
}

// startServer runs an HTTP server that logs to a file, and waits until readyPath responds with 200.
func (b *bench) startServer(
	ctx context.Context, address, readyPath string, env []string, command ...string,
) (*process, error) {
	probe := workload{address: address, step: func(c *conn, _ int) error {
		_, err := c.roundTrip(request(http.MethodGet, readyPath, "", ""))
		return err
	}}
	ready := func(ctx context.Context) error { return probe.repeat(ctx, 1, 1) }
	return launchOptions{command: command, env: env, stopSignal: "TERM", ready: ready, logDir: b.dir}.start(ctx)
}

func freeAddress() (string, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	return listener.Addr().String(), listener.Close()
}
