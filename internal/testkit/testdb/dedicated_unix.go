//go:build unix

package testdb

import (
	"bufio"
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/latchkey/latchkey/internal/testkit/must"
)

// signaller runs Postgres and sends each signal named on standard input to the
// postmaster and its children, which have process groups of their own. The
// postmaster is stopped first, so that it starts no child meanwhile.
const signaller = `
"$@" >log 2>&1 </dev/null &
server=$!
while read -r signal; do
	kill -STOP "$server"
	kill "-$signal" $(pgrep -P "$server") "$server"
	if [ "$signal" = KILL ]; then wait "$server"; echo; exit 0; fi
	echo
done
kill -CONT $(pgrep -P "$server") "$server"
kill -QUIT "$server"
wait "$server"
exit 0
`

// Dedicated is a Postgres of one test's own, with fsync on, to crash and to freeze.
type Dedicated struct {
	Database

	cluster
	port    string
	running *exec.Cmd
	signals io.WriteCloser
	sent    *bufio.Reader
}

// DedicatedPostgres starts a cluster that lasts until the test ends.
func DedicatedPostgres(t testing.TB) *Dedicated {
	t.Helper()
	skipIfShort(t)
	f := &Dedicated{}
	var err error
	if f.programs, err = findPrograms("pg_basebackup"); err != nil {
		Skip(t, "no Postgres server programs for a cluster to crash")
	}
	if _, err := exec.LookPath("pgrep"); err != nil {
		Skip(t, "no pgrep: install procps")
	}
	f.owner, err = clusterOwner()
	must.Succeed(t, err)
	t.Cleanup(func() { must.Succeed(t, errors.Join(f.stop(), os.RemoveAll(f.dir))) })
	must.Succeed(t, f.copyPristine())
	f.open(t)
	return f
}

// pristine is a cluster that never runs. Copying it is much faster than initdb.
var pristine struct {
	cluster
	once sync.Once
	err  error
}

func (c *cluster) copyPristine() error {
	pristine.once.Do(func() {
		pristine.cluster = cluster{programs: c.programs, owner: c.owner, password: rand.Text()}
		atExit(func() error { return os.RemoveAll(pristine.dir) })
		pristine.err = pristine.initialise()
	})
	if err := errors.Join(pristine.err, c.makeDir()); err != nil {
		return err
	}
	c.password = pristine.password
	if output, err := c.command("cp", "-Rp", filepath.Join(pristine.dir, "data"), "data").CombinedOutput(); err != nil {
		return fmt.Errorf("copying a cluster: %w\n%s", err, output)
	}
	return nil
}

// open starts the cluster for the first time, on a free port.
func (f *Dedicated) open(t testing.TB) {
	t.Helper()
	var err error
	f.port, err = freePort()
	must.Succeed(t, err)
	admin := &url.URL{
		Scheme: "postgres", User: url.UserPassword(superuser, f.password),
		Host: net.JoinHostPort("127.0.0.1", f.port), Path: "/postgres", RawQuery: "sslmode=disable",
	}
	f.Database = Database{Name: "postgres", URL: admin.String(), Dir: t.TempDir()}
	f.Start(t)
}

// Start starts the cluster on its old port, and waits until it has recovered.
func (f *Dedicated) Start(t testing.TB) {
	t.Helper()
	logFile := filepath.Join(f.dir, "log")
	for deadline := time.Now().Add(2 * time.Minute); ; time.Sleep(20 * time.Millisecond) {
		if f.running == nil {
			must.Succeed(t, os.RemoveAll(logFile))
			must.Succeed(t, f.launch())
		}
		log, _ := os.ReadFile(logFile) // It may not exist yet.
		switch {
		case bytes.Contains(log, []byte("ready to accept")):
			return
		case time.Now().After(deadline):
			t.Fatalf("Postgres did not get ready:\n%s", log)
		case bytes.Contains(log, []byte("pre-existing shared memory")),
			bytes.Contains(log, []byte("could not create any TCP/IP")):
			must.Succeed(t, f.stop()) // Killed processes have not let go yet.
		}
	}
}

func (f *Dedicated) launch() (err error) {
	cmd := f.command("/bin/sh", "-c", signaller, "sh", filepath.Join(f.programs, "postgres"), "-D", "data",
		"-p", f.port,
		"--listen_addresses=127.0.0.1", "--unix_socket_directories=", "--fsync=on", "--shared_buffers=16MB")
	if f.signals, err = cmd.StdinPipe(); err != nil {
		return err
	}
	sent, err := cmd.StdoutPipe()
	if err != nil {
		return err
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	f.running, f.sent = cmd, bufio.NewReader(sent)
	return nil
}

func (f *Dedicated) stop() error {
	cmd := f.running
	if f.running = nil; cmd == nil {
		return nil
	}
	return errors.Join(f.signals.Close(), cmd.Wait())
}

func (f *Dedicated) signal(t testing.TB, name string) {
	t.Helper()
	_, err := fmt.Fprintln(f.signals, name)
	must.Succeed(t, err)
	_, err = f.sent.ReadString('\n')
	must.Succeed(t, err)
}

// Crash sends SIGKILL to every process of the cluster.
func (f *Dedicated) Crash(t testing.TB) {
	t.Helper()
	f.signal(t, "KILL")
	must.Succeed(t, f.stop())
}

// Freeze stops every process, so that connections stay open and nothing answers.
func (f *Dedicated) Freeze(t testing.TB) {
	t.Helper()
	f.signal(t, "STOP")
}

// Thaw undoes Freeze.
func (f *Dedicated) Thaw(t testing.TB) {
	t.Helper()
	f.signal(t, "CONT")
}
