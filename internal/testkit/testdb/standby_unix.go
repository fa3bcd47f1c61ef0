//go:build unix

package testdb

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/latchkey/latchkey/internal/testkit/must"
)

// Standby starts a streaming standby of the cluster, which lasts until the test ends.
func (f *Dedicated) Standby(t testing.TB) *Dedicated {
	t.Helper()
	standby := &Dedicated{cluster: f.cluster}
	must.Succeed(t, standby.makeDir())
	t.Cleanup(func() { must.Succeed(t, errors.Join(standby.stop(), os.RemoveAll(standby.dir))) })
	backup := standby.command(filepath.Join(f.programs, "pg_basebackup"), "--pgdata=data", "--write-recovery-conf",
		"--checkpoint=fast", "--no-sync", "--host=127.0.0.1", "--port="+f.port, "--username="+superuser)
	backup.Env = append(backup.Env, "PGPASSWORD="+f.password)
	if output, err := backup.CombinedOutput(); err != nil {
		t.Fatalf("pg_basebackup: %v\n%s", err, output)
	}
	standby.open(t)
	return standby
}

// CatchUp waits until a standby has replayed all that its primary has committed.
func (f *Dedicated) CatchUp(t testing.TB, primary *Dedicated) {
	t.Helper()
	f.await(t, "SELECT (pg_last_wal_replay_lsn() >= '"+primary.value(t, "SELECT pg_current_wal_flush_lsn()::text")+
		"')::text")
}

// Promote turns a standby into a primary, and waits until it is one.
func (f *Dedicated) Promote(t testing.TB) {
	t.Helper()
	f.await(t, "SELECT pg_promote()::text")
}
