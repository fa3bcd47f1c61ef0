//go:build unix

package testdb

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"syscall"
	"time"
)

const superuser = "latchkey"

// supervisor is a shell script that runs Postgres until standard input closes, and then removes the cluster. The kernel
// closes that pipe however the tests end, so even a panic or a SIGKILL leaves no server behind.
const supervisor = `
dir=$1; shift
"$@" >"$dir/log" 2>&1 </dev/null &
server=$!
read -r _
kill -QUIT "$server" 2>/dev/null
wait "$server"
cd / && rm -rf "$dir"
`

// cluster is a temporary Postgres installation in its own directory.
type cluster struct {
	programs string
	owner    *syscall.Credential
	dir      string
	password string
	// shared marks the cluster that all tests use. For speed, it does without a disk, SCRAM and replication.
	shared bool
}

// startCluster returns the URL of a new cluster, and a function that removes it.
func startCluster() (admin *url.URL, stop func() error, err error) {
	c := cluster{password: rand.Text(), shared: true}
	if c.programs, err = findPrograms(); err != nil {
		return nil, nil, err
	}
	if c.owner, err = clusterOwner(); err != nil {
		return nil, nil, err
	}
	// Another process can take the chosen port before Postgres binds it.
	for range 3 {
		if err = c.initialise(); err == nil {
			if admin, stop, err = c.serve(); err == nil {
				return admin, stop, nil
			}
		}
		err = errors.Join(err, os.RemoveAll(c.dir))
	}
	return nil, nil, fmt.Errorf("starting Postgres from %s: %w", c.programs, err)
}

func (c *cluster) makeDir() (err error) {
	parent := ""
	if c.owner != nil {
		parent = "/tmp" // Root's TMPDIR may be closed to other accounts.
	}
	if c.shared {
		parent = cmp.Or(memoryDir(), parent)
	}
	if c.dir, err = os.MkdirTemp(parent, "latchkey-postgres-"); err != nil {
		return err
	}
	return c.own(c.dir)
}

// memoryDir returns a directory in memory, or "" if none has enough space. Containers have only 64 MB by default.
func memoryDir() string {
	var stats syscall.Statfs_t
	if syscall.Statfs("/dev/shm", &stats) != nil || float64(stats.Bavail)*float64(stats.Bsize) < 2<<30 {
		return ""
	}
	return "/dev/shm"
}

func (c *cluster) own(path string) error {
	if c.owner == nil {
		return nil
	}
	return os.Chown(path, int(c.owner.Uid), int(c.owner.Gid))
}

// write creates a file in the cluster's directory. Only the cluster's owner can read the file.
func (c *cluster) write(name string, content []byte) error {
	path := filepath.Join(c.dir, name)
	return errors.Join(os.WriteFile(path, content, 0o600), c.own(path))
}

func (c *cluster) initialise() error {
	if err := c.makeDir(); err != nil {
		return err
	}
	if err := c.write("password", []byte(c.password)); err != nil {
		return err
	}
	auth := "scram-sha-256"
	if c.shared {
		auth = "md5" // SCRAM's key derivation costs more than the rest of a connection.
	}
	output, err := c.command(filepath.Join(c.programs, "initdb"),
		"--pgdata=data", "--username="+superuser, "--pwfile=password", "--auth="+auth,
		"--encoding=UTF8", "--locale=C", "--no-sync").CombinedOutput()
	if err != nil {
		return fmt.Errorf("initdb: %w\n%s", err, output)
	}
	return nil
}

func (c *cluster) serve() (*url.URL, func() error, error) {
	port, err := freePort()
	if err != nil {
		return nil, nil, err
	}
	cmd := c.command("/bin/sh", "-c", supervisor, "sh", c.dir,
		filepath.Join(c.programs, "postgres"), "-D", "data", "-p", port,
		"--listen_addresses=127.0.0.1", "--unix_socket_directories=", "--max_connections=500",
		"--fsync=off", "--full_page_writes=off", "--wal_level=minimal", "--max_wal_senders=0",
		"--max_wal_size=128MB", "--shared_buffers=32MB")
	stdin, err := cmd.StdinPipe()
	if err != nil {
		return nil, nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, nil, err
	}
	stop := func() error { return errors.Join(stdin.Close(), cmd.Wait()) }
	admin := &url.URL{
		Scheme:   "postgres",
		User:     url.UserPassword(superuser, c.password),
		Host:     net.JoinHostPort("127.0.0.1", port),
		Path:     "/postgres",
		RawQuery: "sslmode=disable",
	}
	if err := c.awaitReady(admin); err != nil {
		return nil, nil, errors.Join(err, stop())
	}
	return admin, stop, nil
}

func (c *cluster) awaitReady(admin *url.URL) error {
	deadline := time.Now().Add(time.Minute)
	for {
		log, _ := os.ReadFile(filepath.Join(c.dir, "log")) // It may not exist yet.
		// Check the log before connecting: until Postgres has bound the port, another process could own it.
		if bytes.Contains(log, []byte("ready to accept connections")) {
			return execute(admin, "SELECT 1")
		}
		if bytes.Contains(log, []byte("FATAL")) || time.Now().After(deadline) {
			return fmt.Errorf("the server did not get ready:\n%s", log)
		}
		time.Sleep(20 * time.Millisecond)
	}
}

func (c *cluster) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Dir = c.dir
	cmd.Env = append(os.Environ(), "LC_ALL=C")
	// In its own process group, the supervisor survives Ctrl-C and can clean up.
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: c.owner, Setpgid: true}
	return cmd
}

func freePort() (string, error) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return "", err
	}
	return strconv.Itoa(listener.Addr().(*net.TCPAddr).Port), listener.Close()
}
