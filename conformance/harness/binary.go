package harness

import (
	"flag"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
)

var binaryDir string

// Main runs a package's tests and returns the exit code.
func Main(m *testing.M) int {
	var err error
	if binaryDir, err = os.MkdirTemp("", "latchkey-binary-"); err == nil {
		defer func() { _ = os.RemoveAll(binaryDir) }()
		// Many tests wait for a token to expire, so one per core would leave the cores idle.
		// Packages run side by side too, so more would starve servers built with the race detector.
		// A -parallel on the command line is parsed later, and wins.
		err = flag.Set("test.parallel", strconv.Itoa(min(2*runtime.GOMAXPROCS(0), 16)))
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "harness:", err)
		return 1
	}
	return testdb.Main(m)
}

// Root returns the root of the repository.
func Root(t T) string {
	t.Helper()
	root, err := findRoot()
	must.Succeed(t, err)
	return root
}

var findRoot = sync.OnceValues(func() (string, error) {
	goMod, err := exec.Command("go", "env", "GOMOD").Output()
	return filepath.Dir(strings.TrimSpace(string(goMod))), err
})

// binary is built once, with the race detector if the tests have it. TEST_BINARY
// names one instead: that which `make test` built for all packages, or a release.
var binary = sync.OnceValues(func() (string, error) {
	if given := os.Getenv("TEST_BINARY"); given != "" {
		if _, err := os.Stat(given); err != nil { // Go's test cache notes this look, too.
			return "", err
		}
		return filepath.Abs(given)
	}
	root, err := findRoot()
	if err != nil {
		return "", err
	}
	if err := dependOnSources(root); err != nil {
		return "", err
	}
	return build(root, filepath.Join(binaryDir, "latchkey"), hasRaceDetector())
})

// build compiles the command from some sources. It has the Makefile's flags,
// so that all builds share their compiled dependencies.
func build(sources, path string, race bool) (string, error) {
	args := []string{"build", "-buildvcs=false", "-ldflags=-w", "-o", path}
	mode, env := "-trimpath", append(os.Environ(), "CGO_ENABLED=0")
	if race {
		mode, env = "-race", os.Environ()
	}
	cmd := exec.Command("go", append(args, mode, "./cmd/latchkey")...)
	cmd.Dir, cmd.Env = sources, env
	if output, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building %s: %w\n%s", path, err, output)
	}
	return path, nil
}

func hasRaceDetector() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// dependOnSources lists every source directory. Go's test cache notes that,
// and so does not answer for a binary that has changed since.
func dependOnSources(root string) error {
	return filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() &&
			slices.Contains([]string{".git", "bin", "data", filepath.Join("conformance", "node", "node_modules")},
				strings.TrimPrefix(path, root+string(filepath.Separator))) {
			return filepath.SkipDir
		}
		return err
	})
}
