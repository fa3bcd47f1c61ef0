//go:build unix

package testdb

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/latchkey/latchkey/internal/testkit/must"
)

// Round robin gives each transaction a different server connection, so that code which relies on per-connection state
// fails quickly.
const poolerConfig = `[databases]
* = host=%s port=%d
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %s
unix_socket_dir =
auth_type = plain
auth_file = users
pool_mode = transaction
server_round_robin = 1
max_client_conn = 500
%s
`

// poolerSupervisor is the supervisor script for PgBouncer. Like a service manager, it restarts PgBouncer if PgBouncer
// dies after a successful start.
const poolerSupervisor = `
dir=$1; shift
while [ ! -e "$dir/stop" ]; do
	"$@" &
	echo $! >"$dir/pid"
	[ -e "$dir/stop" ] && kill -KILL $!
	wait $!
	echo "pooler exited with status $?"
	rm "$dir/pid"
	grep -q 'process up' "$dir/log" || break
done >"$dir/log" 2>&1 </dev/null &
read -r _
: >"$dir/stop"
kill -KILL "$(cat "$dir/pid")" 2>/dev/null
wait
cd / && rm -rf "$dir"
`

// PgBouncer runs PgBouncer in transaction mode in front of a database until the test ends, and returns the URL to
// connect to. Each setting is a line of pgbouncer.ini, in the form "name = value".
func PgBouncer(t testing.TB, db Database, settings ...string) string {
	t.Helper()
	program, err := exec.LookPath("pgbouncer")
	if err != nil {
		program, err = exec.LookPath("/usr/sbin/pgbouncer")
	}
	if err != nil {
		Skip(t, "no PgBouncer: install pgbouncer")
	}
	target, err := pgconn.ParseConfig(db.URL)
	must.Succeed(t, err)
	var port string
	// Another process can take the chosen port before PgBouncer binds it.
	for range 3 {
		if port, err = startPooler(t, program, target, strings.Join(settings, "\n")); err == nil {
			break
		}
	}
	must.Succeed(t, err)
	return (&url.URL{
		Scheme: "postgres", User: url.UserPassword(target.User, target.Password),
		Host: net.JoinHostPort("127.0.0.1", port), Path: "/" + target.Database, RawQuery: "sslmode=disable",
	}).String()
}

func startPooler(t testing.TB, program string, target *pgconn.Config, settings string) (port string, err error) {
	t.Helper()
	var home cluster
	home.owner, err = clusterOwner() // PgBouncer refuses to run as root too.
	must.Succeed(t, err)
	home.dir, err = os.MkdirTemp("/tmp", "latchkey-pgbouncer-")
	must.Succeed(t, err)
	port, err = freePort()
	must.Succeed(t, err)
	config, users := filepath.Join(home.dir, "pgbouncer.ini"), filepath.Join(home.dir, "users")
	text := fmt.Appendf(nil, poolerConfig, target.Host, target.Port, port, settings)
	must.Succeed(t, os.WriteFile(config, text, 0o600))
	must.Succeed(t, os.WriteFile(users, fmt.Appendf(nil, "%q %q\n", target.User, target.Password), 0o600))
	if home.owner != nil {
		for _, path := range []string{config, users, home.dir} {
			must.Succeed(t, os.Chown(path, int(home.owner.Uid), int(home.owner.Gid)))
		}
	}
	cmd := home.command("/bin/sh", "-c", poolerSupervisor, "sh", home.dir, program, config)
	stdin, err := cmd.StdinPipe()
	must.Succeed(t, err)
	must.Succeed(t, cmd.Start())
	t.Cleanup(func() {
		log, _ := os.ReadFile(filepath.Join(home.dir, "log")) // It only explains a failure.
		if before, _, died := bytes.Cut(log, []byte("pooler exited")); died {
			t.Logf("PgBouncer died. Its log ends with:\n%s", before[max(0, len(before)-2000):])
		}
		must.Succeed(t, errors.Join(stdin.Close(), cmd.Wait()))
	})
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(10 * time.Millisecond) {
		log, _ := os.ReadFile(filepath.Join(home.dir, "log")) // It may not exist yet.
		if bytes.Contains(log, []byte("process up")) {
			return port, nil
		}
		if bytes.Contains(log, []byte("FATAL")) || time.Now().After(deadline) {
			return "", fmt.Errorf("PgBouncer did not get ready:\n%s", log)
		}
	}
}
