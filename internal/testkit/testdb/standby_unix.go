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
	standby.copyFrom(t, f)
	standby.open(t)
	return standby
}

// Rejoin throws a crashed cluster's data away, and starts it on its old port as a standby.
func (f *Dedicated) Rejoin(t testing.TB, primary *Dedicated) {
	t.Helper()
	must.Succeed(t, os.RemoveAll(filepath.Join(f.dir, "data")))
	f.copyFrom(t, primary)
	f.Start(t)
}

func (f *Dedicated) copyFrom(t testing.TB, primary *Dedicated) {
	t.Helper()
	backup := f.command(filepath.Join(f.programs, "pg_basebackup"), "--pgdata=data", "--write-recovery-conf",
		"--checkpoint=fast", "--no-sync", "--host=127.0.0.1", "--port="+primary.port, "--username="+superuser)
	backup.Env = append(backup.Env, "PGPASSWORD="+f.password)
	if output, err := backup.CombinedOutput(); err != nil {
		t.Fatalf("pg_basebackup: %v\n%s", err, output)
	}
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
	f.value(t, "SELECT pg_promote(wait => false)::text") // A query that waited could hold the last replay up.
	f.await(t, "SELECT (NOT pg_is_in_recovery())::text")
}
