package harness

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
)

const (
	packageFolder = "sdk/js"
	// ExampleFolder is the app in which the tests install the JavaScript package.
	ExampleFolder = "examples/multi-tenant"

	installTimeout = 10 * time.Minute
)

// NeedPackage returns a Node that runs in a copy of ExampleFolder outside the checkout. The copy has Express, and the
// tarball that `npm pack` makes of sdk/js. It is kept in the user's cache folder under a hash of its sources, so that
// all test packages share one installation. Do not write to it.
func NeedPackage(t testing.TB) Node {
	t.Helper()
	NeedNode(t)
	for _, folder := range []string{packageFolder, ExampleFolder} {
		if _, err := os.Stat(filepath.Join(Root(t), folder, "node_modules")); err != nil {
			testdb.Skip(t, "npm packages are missing: run `npm ci` in "+folder)
		}
	}
	dir, err := installedExample()
	must.Succeed(t, err)
	return Node{dir: dir}
}

var installedExample = sync.OnceValues(func() (string, error) {
	root, rootErr := findRoot()
	cache, cacheErr := os.UserCacheDir()
	sources, err := readSources(root, packageFolder, ExampleFolder)
	if err := errors.Join(rootErr, cacheErr, err); err != nil {
		return "", err
	}
	hash := sha256.New()
	for _, name := range slices.Sorted(maps.Keys(sources)) {
		_, _ = fmt.Fprintf(hash, "%q %q\n", name, sources[name])
	}
	dir := filepath.Join(cache, "latchkey-tests", fmt.Sprintf("js-%x", hash.Sum(nil)[:12]))
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return "", err
	}
	lock, err := os.Open(dir)
	if err != nil {
		return "", err
	}
	defer lock.Close()
	if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX); err != nil {
		return "", err
	}
	app := filepath.Join(dir, "app")
	if _, err := os.Stat(app); err == nil {
		return app, nil
	}
	return app, packAndInstall(root, sources, filepath.Join(dir, "build"), app)
})

// readSources returns the folders' files by their paths from the root, without anything that a build or a run creates.
func readSources(root string, folders ...string) (map[string][]byte, error) {
	sources := map[string][]byte{}
	for _, folder := range folders {
		err := fs.WalkDir(os.DirFS(root), folder, func(name string, entry fs.DirEntry, err error) error {
			switch {
			case err != nil:
			case entry.IsDir() && slices.Contains([]string{"node_modules", "dist", "data"}, entry.Name()):
				return fs.SkipDir
			case entry.Type().IsRegular() && !strings.HasSuffix(name, ".tgz"):
				sources[name], err = os.ReadFile(filepath.Join(root, name))
			}
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	return sources, nil
}

// packAndInstall works in the folder build, and moves the example to app only once it is complete.
func packAndInstall(root string, sources map[string][]byte, build, app string) error {
	if err := os.RemoveAll(build); err != nil {
		return err
	}
	defer os.RemoveAll(build)
	for name, content := range sources {
		path := filepath.Join(build, name)
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, content, 0o600)); err != nil {
			return err
		}
	}
	pkg, example := filepath.Join(build, packageFolder), filepath.Join(build, ExampleFolder)
	err := os.Symlink(filepath.Join(root, packageFolder, "node_modules"), filepath.Join(pkg, "node_modules"))
	if err != nil {
		return err
	}
	tarball, err := npm(pkg, "pack", "--silent", "--pack-destination", example)
	if err != nil {
		return err
	}
	// Without the package's sources, only the tarball can supply it.
	if err := os.RemoveAll(pkg); err != nil {
		return err
	}
	// `npm ci` has left every dependency in npm's cache.
	if _, err := npm(example, "install", "--prefer-offline", "--omit=dev", "./"+tarball); err != nil {
		return err
	}
	return os.Rename(example, app)
}

func npm(dir string, args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), installTimeout)
	defer cancel()
	var stderr strings.Builder
	cmd := exec.CommandContext(ctx, "npm", append(args, "--no-update-notifier")...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	printed, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("npm %s: %w\n%s%s", args[0], err, printed, &stderr)
	}
	return strings.TrimSpace(string(printed)), nil
}
