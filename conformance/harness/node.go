package harness

import (
	"bytes"
	"context"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
)

// Node runs scripts in a folder that has their npm packages. NeedNode's folder is conformance/node.
type Node struct{ dir string }

// Dir returns the folder in which the scripts run.
func (n Node) Dir() string { return n.dir }

// In returns a Node that runs in a folder of the checkout.
func (Node) In(t testing.TB, folder string) Node { return Node{dir: filepath.Join(Root(t), folder)} }

// NeedNode skips the test unless Node and the named npm packages are installed.
func NeedNode(t testing.TB, packages ...string) Node {
	t.Helper()
	if _, err := exec.LookPath("node"); err != nil {
		testdb.Skip(t, "node is not installed")
	}
	node := Node{dir: filepath.Join(Root(t), "conformance", "node")}
	for _, name := range packages {
		if _, err := os.Stat(filepath.Join(node.dir, "node_modules", name)); err != nil {
			testdb.Skip(t, "npm packages are missing: run `npm ci` in conformance/node")
		}
	}
	return node
}

// Command prepares a script that runs until the test ends.
func (n Node) Command(t testing.TB, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(t.Context(), "node", args...)
	cmd.Dir, cmd.Env = n.dir, []string{"PATH=" + os.Getenv("PATH")}
	return cmd
}

// Module prepares a module that is given as text. It imports its packages from the Node's folder.
func (n Node) Module(t testing.TB, source string, args ...string) *exec.Cmd {
	return n.Command(t, append([]string{"--input-type=module", "--eval", source, "--"}, args...)...)
}

// Run passes input to a script as JSON on standard input, and decodes the script's standard output into output.
func (n Node) Run(t T, script string, input, output any) {
	t.Helper()
	encoded, err := json.Marshal(input)
	must.Succeed(t, err)
	ctx, cancel := context.WithTimeout(context.Background(), maxWait)
	defer cancel()
	var stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, "node", script)
	cmd.Dir, cmd.Env = n.dir, []string{"PATH=" + os.Getenv("PATH")} // no proxy settings
	cmd.Stdin, cmd.Stderr = bytes.NewReader(encoded), &stderr
	printed, err := cmd.Output()
	if err == nil {
		err = json.Unmarshal(printed, output)
	}
	if err != nil {
		t.Fatalf("node %s: %v\n%s%s", script, err, printed, &stderr)
	}
}
