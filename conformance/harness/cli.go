package harness

import (
	"context"
	"encoding/json"
	"errors"
	"os/exec"
	"strings"

	"github.com/latchkey/latchkey/internal/testkit/must"
)

type Command struct {
	Args  []string
	Stdin string
	Env   Env
}

type Result struct {
	Args           []string
	Code           int
	Stdout, Stderr string
}

// Exec runs a CLI command on the site's database. Unlike Run, it accepts any exit code.
func (s *Site) Exec(t T, command Command) Result {
	t.Helper()
	_, err := binary() // Build first, so that the build does not count against the timeout.
	must.Succeed(t, err)
	ctx, cancel := context.WithTimeout(context.Background(), maxWait)
	defer cancel()
	var stdout, stderr strings.Builder
	cmd := s.command(ctx, t, s.settings([]Env{command.Env}), command.Args...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(command.Stdin), &stdout, &stderr
	s.secrets.add(strings.TrimSpace(command.Stdin))
	if err := cmd.Run(); ctx.Err() != nil || err != nil && !errors.As(err, new(*exec.ExitError)) {
		t.Fatalf("latchkey %q did not run to its end: %v\n%s", command.Args, err, &stderr)
	}
	s.secrets.addFromJSON([]byte(stdout.String()))
	s.secrets.inspect(t, "the command's standard error", stderr.String())
	return Result{
		Args: command.Args, Code: cmd.ProcessState.ExitCode(), Stdout: stdout.String(), Stderr: stderr.String(),
	}
}

// Run runs a command that must succeed.
func (s *Site) Run(t T, args ...string) Result {
	t.Helper()
	return s.Exec(t, Command{Args: args}).WantSuccess(t)
}

func (r Result) WantSuccess(t T) Result {
	t.Helper()
	if r.Code != 0 {
		t.Fatalf("latchkey %q: exit code %d\n%s", r.Args, r.Code, r.Stderr)
	}
	return r
}

// WantFailure requires exit code 1, and a standard error that contains each of mentions, ignoring case.
func (r Result) WantFailure(t T, mentions ...string) Result {
	t.Helper()
	if r.Code != 1 || r.Stderr == "" {
		t.Fatalf("latchkey %q: exit code %d, want 1 with a message\n%s%s", r.Args, r.Code, r.Stdout, r.Stderr)
	}
	for _, text := range mentions {
		if !strings.Contains(strings.ToLower(r.Stderr), strings.ToLower(text)) {
			t.Errorf("latchkey %q does not mention %q:\n%s", r.Args, text, r.Stderr)
		}
	}
	return r
}

// Printed decodes the output of a command that was run with --json.
func Printed[V any](t T, r Result) V {
	t.Helper()
	var value V
	if err := json.Unmarshal([]byte(r.WantSuccess(t).Stdout), &value); err != nil {
		t.Fatalf("latchkey %q: %v\n%s", r.Args, err, r.Stdout)
	}
	return value
}

// CreateClient registers an OAuth client. The flags are split at spaces.
func (s *Site) CreateClient(t T, id, flags string) Client {
	t.Helper()
	args := append([]string{"client", "create", "--json", "--id", id}, strings.Fields(flags)...)
	return Printed[Client](t, s.Run(t, args...))
}
