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

// signaller is a shell script that runs Postgres and reads signal names from standard input. It sends each signal to
// the postmaster and to its children, which have their own process groups. It stops the postmaster first, so that no
// new child starts meanwhile.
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

// Dedicated is a Postgres cluster for a single test, which may crash or freeze it. It runs with fsync on.
type Dedicated struct {
	Database

	cluster
	port    string
	running *exec.Cmd
	signals io.WriteCloser
	sent    *bufio.Reader
	// tables is the disk that holds the tables. It is nil until FillDisk has moved them.
	tables *Disk
}

// DedicatedPostgres starts a cluster that lasts until the test ends.
func DedicatedPostgres(t testing.TB) *Dedicated {
	t.Helper()
	skipIfShort(t)
	d := &Dedicated{}
	var err error
	if d.programs, err = findPrograms("pg_basebackup"); err != nil {
		Skip(t, "no Postgres server programs for a cluster to crash")
	}
	if _, err := exec.LookPath("pgrep"); err != nil {
		Skip(t, "no pgrep: install procps")
	}
	d.owner, err = clusterOwner()
	must.Succeed(t, err)
	t.Cleanup(func() { must.Succeed(t, errors.Join(d.stop(), d.removeData(), os.RemoveAll(d.dir))) })
	must.Succeed(t, d.copyPristine())
	d.open(t)
	return d
}

// pristine is an initialised cluster that is never started. Copying it is much faster than running initdb.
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
func (d *Dedicated) open(t testing.TB) {
	t.Helper()
	var err error
	d.port, err = freePort()
	must.Succeed(t, err)
	admin := &url.URL{
		Scheme: "postgres", User: url.UserPassword(superuser, d.password),
		Host: net.JoinHostPort("127.0.0.1", d.port), Path: "/postgres", RawQuery: "sslmode=disable",
	}
	d.Database = Database{Name: "postgres", URL: admin.String(), Dir: t.TempDir()}
	d.Start(t)
}

// Start starts the cluster on its old port, and waits until it has recovered.
func (d *Dedicated) Start(t testing.TB) {
	t.Helper()
	logFile := filepath.Join(d.dir, "log")
	for deadline := time.Now().Add(2 * time.Minute); ; time.Sleep(20 * time.Millisecond) {
		if d.running == nil {
			must.Succeed(t, os.RemoveAll(logFile))
			must.Succeed(t, d.launch())
		}
		log, _ := os.ReadFile(logFile) // It may not exist yet.
		switch {
		case bytes.Contains(log, []byte("ready to accept")):
			return
		case time.Now().After(deadline):
			t.Fatalf("Postgres did not get ready:\n%s", log)
		case bytes.Contains(log, []byte("pre-existing shared memory")),
			bytes.Contains(log, []byte("could not create any TCP/IP")):
			must.Succeed(t, d.stop()) // The killed processes still hold the port or the shared memory.
		}
	}
}

func (d *Dedicated) launch() (err error) {
	cmd := d.command("/bin/sh", "-c", signaller, "sh", filepath.Join(d.programs, "postgres"), "-D", "data",
		"-p", d.port,
		"--listen_addresses=127.0.0.1", "--unix_socket_directories=", "--fsync=on", "--shared_buffers=16MB")
	if d.signals, err = cmd.StdinPipe(); err != nil {
		return err
	}
	sent, err := cmd.StdoutPipe()
	if err != nil {
		return err
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	d.running, d.sent = cmd, bufio.NewReader(sent)
	return nil
}

func (d *Dedicated) stop() error {
	cmd := d.running
	if d.running = nil; cmd == nil {
		return nil
	}
	return errors.Join(d.signals.Close(), cmd.Wait())
}

func (d *Dedicated) signal(t testing.TB, name string) {
	t.Helper()
	_, err := fmt.Fprintln(d.signals, name)
	must.Succeed(t, err)
	_, err = d.sent.ReadString('\n')
	must.Succeed(t, err)
}

// Crash sends SIGKILL to every process of the cluster.
func (d *Dedicated) Crash(t testing.TB) {
	t.Helper()
	d.signal(t, "KILL")
	must.Succeed(t, d.stop())
}

// Freeze sends SIGSTOP to every process of the cluster, so that connections stay open but get no response.
func (d *Dedicated) Freeze(t testing.TB) {
	t.Helper()
	d.signal(t, "STOP")
}

// Thaw undoes Freeze.
func (d *Dedicated) Thaw(t testing.TB) {
	t.Helper()
	d.signal(t, "CONT")
}
