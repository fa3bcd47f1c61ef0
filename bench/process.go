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

// lifeline becomes the server, and leaves a watcher that signals their process
// group when standard input closes. So no server outlives even a killed run.
const lifeline = `
signal=$1; shift
exec 3<&0
(read -r _ <&3; kill -s "$signal" 0) &
exec "$@" </dev/null 3<&-
`

// launch says how to run a server.
type launch struct {
	command []string
	// env is the whole environment, so that none of the caller's settings get in.
	env        []string
	owner      *syscall.Credential
	stopSignal string
	ready      func(context.Context) error
	logDir     string
}

type process struct {
	*os.Process
	lifeline io.Closer
	exited   chan struct{}
	logPath  string
}

// start returns once the server is ready.
func (l launch) start(ctx context.Context) (*process, error) {
	log, err := os.CreateTemp(l.logDir, "*.log")
	if err != nil {
		return nil, err
	}
	defer log.Close()
	cmd := exec.Command("/bin/sh", append([]string{"-c", lifeline, "sh", l.stopSignal}, l.command...)...)
	cmd.Env, cmd.Stderr = append([]string{"LC_ALL=C"}, l.env...), log
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: l.owner, Setpgid: true}
	if l.owner != nil {
		cmd.Dir = "/" // ours may be closed to that account
	}
	pipe, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p := &process{Process: cmd.Process, lifeline: pipe, exited: make(chan struct{}), logPath: log.Name()}
	go func() {
		_ = cmd.Wait() // an early exit shows as failing requests
		close(p.exited)
	}()
	if err := poll(ctx, p.exited, l.ready); err != nil {
		p.stop()
		return nil, fmt.Errorf("starting %s: %w%s", l.command[0], err, p.complaints())
	}
	return p, nil
}

// complaints returns the last lines of the log that are not routine.
func (p *process) complaints() string {
	logged, _ := os.ReadFile(p.logPath) // without it, the error stands alone
	var lines []string
	for line := range strings.Lines(string(logged[max(0, len(logged)-1<<20):])) {
		if !strings.Contains(line, `"level":"INFO"`) && !strings.Contains(line, "level=info") {
			lines = append(lines, line)
		}
	}
	return "\n" + strings.Join(lines[max(0, len(lines)-8):], "")
}

func (p *process) stop() {
	_ = p.lifeline.Close()
	select {
	case <-p.exited:
	case <-time.After(20 * time.Second):
		_ = p.Kill()
		<-p.exited
	}
}

// poll waits up to a minute for check to pass.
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

// startServer runs an HTTP server that logs to a file, and waits until a path answers 200.
func (b *bench) startServer(
	ctx context.Context, address, readyPath string, env []string, command ...string,
) (*process, error) {
	probe := workload{address: address, step: func(c *conn, _ int) error {
		_, err := c.exchange(request(http.MethodGet, readyPath, "", ""))
		return err
	}}
	ready := func(ctx context.Context) error { return probe.repeat(ctx, 1, 1) }
	return launch{command: command, env: env, stopSignal: "TERM", ready: ready, logDir: b.dir}.start(ctx)
}

func freeAddress() (string, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	return listener.Addr().String(), listener.Close()
}
