//go:build unix

package testdb

import (
	"errors"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"
)

// Postgres packages keep the server programs off PATH, so that several versions can coexist.
var programDirs = []string{
	"/usr/lib/postgresql/*/bin",
	"/usr/pgsql-*/bin",
	"/opt/homebrew/opt/postgresql*/bin",
	"/usr/local/opt/postgresql*/bin",
	"/home/linuxbrew/.linuxbrew/opt/postgresql*/bin",
	"/Applications/Postgres.app/Contents/Versions/*/bin",
}

// findPrograms returns a directory that holds initdb, postgres and any others named.
func findPrograms(others ...string) (string, error) {
	dirs := filepath.SplitList(os.Getenv("PATH"))
	for _, pattern := range programDirs {
		matches, _ := filepath.Glob(pattern) // Fails only on a malformed pattern.
		slices.Reverse(matches)              // Newest version first.
		dirs = append(dirs, matches...)
	}
	for _, dir := range dirs {
		lacks := func(name string) bool { return !isProgram(dir, name) }
		if filepath.IsAbs(dir) && !lacks("initdb") && !lacks("postgres") && !slices.ContainsFunc(others, lacks) {
			return dir, nil
		}
	}
	return "", errNoPostgres
}

func isProgram(dir, name string) bool {
	_, err := exec.LookPath(filepath.Join(dir, name))
	return err == nil
}

// clusterOwner returns the account to run Postgres under, or nil for the current one. Postgres refuses to run as root.
func clusterOwner() (*syscall.Credential, error) {
	if os.Geteuid() != 0 {
		return nil, nil
	}
	for _, name := range []string{"postgres", "nobody"} {
		account, err := user.Lookup(name)
		if err != nil {
			continue
		}
		uid, uidErr := strconv.ParseUint(account.Uid, 10, 32)
		gid, gidErr := strconv.ParseUint(account.Gid, 10, 32)
		if uidErr == nil && gidErr == nil {
			return &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}, nil
		}
	}
	return nil, errors.New(
		`root needs a "postgres" or "nobody" account to run Postgres under; or set TEST_DATABASE_URL`)
}
