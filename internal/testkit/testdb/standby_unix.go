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
func (d *Dedicated) Standby(t testing.TB) *Dedicated {
	t.Helper()
	standby := &Dedicated{cluster: d.cluster}
	must.Succeed(t, standby.makeDir())
	t.Cleanup(func() { must.Succeed(t, errors.Join(standby.stop(), standby.removeData(), os.RemoveAll(standby.dir))) })
	standby.copyFrom(t, d)
	standby.open(t)
	return standby
}

// Rejoin deletes a crashed cluster's data, and restarts the cluster on its old port as a standby of primary.
func (d *Dedicated) Rejoin(t testing.TB, primary *Dedicated) {
	t.Helper()
	must.Succeed(t, d.removeData())
	d.copyFrom(t, primary)
	d.Start(t)
}

func (d *Dedicated) copyFrom(t testing.TB, primary *Dedicated) {
	t.Helper()
	backup := d.command(filepath.Join(d.programs, "pg_basebackup"), "--pgdata=data", "--write-recovery-conf",
		"--checkpoint=fast", "--no-sync", "--host=127.0.0.1", "--port="+primary.port, "--username="+superuser)
	backup.Env = append(backup.Env, "PGPASSWORD="+d.password)
	if output, err := backup.CombinedOutput(); err != nil {
		t.Fatalf("pg_basebackup: %v\n%s", err, output)
	}
}

// CatchUp waits until a standby has replayed all that its primary has committed.
func (d *Dedicated) CatchUp(t testing.TB, primary *Dedicated) {
	t.Helper()
	d.await(t, "SELECT (pg_last_wal_replay_lsn() >= '"+primary.value(t, "SELECT pg_current_wal_flush_lsn()::text")+
		"')::text")
}

// Promote turns a standby into a primary, and waits until it is one.
func (d *Dedicated) Promote(t testing.TB) {
	t.Helper()
	d.value(t, "SELECT pg_promote(wait => false)::text") // A query that waited could hold the last replay up.
	d.await(t, "SELECT (NOT pg_is_in_recovery())::text")
}
