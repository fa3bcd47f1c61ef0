package operations_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

// tutorialStep is an sh block of the tutorial, and the text block after it that shows its output.
type tutorialStep struct{ commands, output string }

var fencedBlock = regexp.MustCompile("(?s)```(\\w*)\n(.*?)\n```")

func TestTutorial(t *testing.T) {
	needPrograms(t, "sh", "curl", "sed")
	site := harness.EmptySQLite(t)
	server := site.Start(t)
	page := strings.NewReplacer("http://localhost:8080", server.Issuer, "http://127.0.0.1:8080", server.URL).
		Replace(fixture.ProjectFile(t, "docs/tutorial.md"))
	if strings.Contains(page, ":8080") {
		t.Fatal("the tutorial would reach a server other than the test's")
	}
	steps := tutorialSteps(t, page)
	install, serve := steps[0], steps[1]

	// The harness has started the server, because the browser below needs a harness server. TestREADMEQuickStart runs
	// these two commands from a shell.
	expect.Equal(t, "the command that installs", install.commands, fromREADME(t, readmeInstall))
	expect.Equal(t, "the command that starts the server", serve.commands, "latchkey serve")
	serve.wantOutput(t, server.Stdout())

	terminal := openTerminal(t, installLatchkey(t, install.commands), "LATCHKEY_DATA_DIR="+site.DB.Dir)
	for _, step := range steps[2:] {
		printed := terminal.run(t, step.commands)
		step.wantOutput(t, printed)
		if strings.HasPrefix(printed, server.Issuer+"/device?") { // The reader opens this link in a browser.
			server.NewVisitor(t).Open(t, printed).
				SignIn(t, harness.Account{Email: "alice", Password: "correct horse battery"}).
				Submit(t).Submit(t, "decision", "allow").WantPage(t, "/device")
		}
	}
}

func tutorialSteps(t *testing.T, page string) (steps []tutorialStep) {
	t.Helper()
	for _, block := range fencedBlock.FindAllStringSubmatch(page, -1) {
		switch language, text := block[1], block[2]; {
		case language == "sh":
			steps = append(steps, tutorialStep{commands: text})
		case language == "text" && len(steps) > 0 && steps[len(steps)-1].output == "":
			steps[len(steps)-1].output = text
		default:
			t.Fatalf("this block is neither commands nor their output, so nothing checks it:\n%s", text)
		}
	}
	return steps
}

// wantOutput compares the printed text with the output on the page, in which … matches any text.
func (s tutorialStep) wantOutput(t *testing.T, printed string) {
	t.Helper()
	pattern := "(?s)^" + strings.ReplaceAll(regexp.QuoteMeta(s.output), "…", ".*") + "$"
	if !regexp.MustCompile(pattern).MatchString(printed) {
		t.Fatalf("%s\nprinted:\n%s\nbut the tutorial shows:\n%s", s.commands, printed, s.output)
	}
}

// installLatchkey returns a directory that holds the latchkey command. It builds one only if TEST_BINARY is unset.
func installLatchkey(t *testing.T, installCommand string) string {
	t.Helper()
	bin := t.TempDir()
	if built := os.Getenv("TEST_BINARY"); built != "" {
		path, err := filepath.Abs(built)
		must.Succeed(t, err)
		must.Succeed(t, os.Symlink(path, filepath.Join(bin, "latchkey")))
	} else {
		goInstall(t, harness.Root(t), installCommand, bin)
	}
	return bin
}

// terminal is one running shell, so that variables last from one block of commands to the next.
type terminal struct {
	input  io.Writer
	output *bufio.Reader
}

func openTerminal(t *testing.T, bin string, env ...string) terminal {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	t.Cleanup(cancel)
	shell := exec.CommandContext(ctx, "sh", "-eu")
	shell.Dir, shell.Stderr = t.TempDir(), t.Output()
	// By default a binary with the race detector sleeps for a second at exit.
	shell.Env = append(env, "PATH="+bin+string(os.PathListSeparator)+os.Getenv("PATH"), "GORACE=atexit_sleep_ms=0")
	input, err := shell.StdinPipe()
	must.Succeed(t, err)
	output, err := shell.StdoutPipe()
	must.Succeed(t, err)
	must.Succeed(t, shell.Start())
	t.Cleanup(func() { _ = shell.Wait() }) // The end of the test's context kills the shell.
	return terminal{input, bufio.NewReader(output)}
}

// run returns what the commands print on standard output. A NUL byte marks the end of that output.
func (term terminal) run(t *testing.T, commands string) string {
	t.Helper()
	_, err := fmt.Fprintf(term.input, "%s\nprintf '\\0'\n", commands)
	must.Succeed(t, err)
	printed, err := term.output.ReadString(0)
	if err != nil {
		t.Fatalf("%s\nfailed after printing:\n%s", commands, printed)
	}
	return strings.TrimRight(printed, "\n\x00")
}
