package migrate

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/uptrace/bun"

	"github.com/latchkey/latchkey/storage/dberr"
	"github.com/latchkey/latchkey/storage/postgres"
)

// lockTimeout is how long a migration waits for one lock, with requests queueing behind
// it. It is well under Postgres's deadlock_timeout, so that in a deadlock the
// migration gives way before a request is made to.
const lockTimeout = 250 * time.Millisecond

// waits is how long a migration keeps trying.
type Timeouts struct {
	// TableLocks is the wait for other transactions; MigrationLock, for another process that migrates.
	TableLocks    time.Duration
	MigrationLock time.Duration
}

var DefaultTimeouts = Timeouts{TableLocks: time.Minute, MigrationLock: 10 * time.Minute}

// retryOnLockConflict runs work in a transaction under the migrations' lock. Whenever
// that meets others' locks, it rolls back, lets the requests through and starts again.
func (r Runner) retryOnLockConflict(
	ctx context.Context, timeouts Timeouts, log *slog.Logger, work txFunc,
) error {
	began := time.Now()
	var loggedAt, blockedSince time.Time
	var busyTables []string
	for backoff := lockTimeout; ; backoff = min(2*backoff, 8*lockTimeout) {
		current := attempt{Runner: r, busyTables: busyTables}
		err := current.run(ctx, work)
		if !dberr.IsLockConflict(err) {
			return err
		}
		if current.table != "" && !slices.Contains(busyTables, current.table) {
			busyTables = append(busyTables, current.table)
		}
		since, limit := began, timeouts.MigrationLock
		if current.gotMigrationLock {
			if blockedSince.IsZero() {
				blockedSince = time.Now()
			}
			since, limit = blockedSince, timeouts.TableLocks
		}
		if time.Since(since) > limit {
			return fmt.Errorf("the migration gave up after %s of waiting for %s, and nothing was changed: "+
				"let that end, and start again", limit, current.waitingFor())
		}
		if time.Since(loggedAt) > 10*time.Second {
			loggedAt = time.Now()
			log.WarnContext(ctx, "the migration is waiting for a lock and will be retried", "waiting_for",
				current.waitingFor())
		}
		if !postgres.Sleep(ctx, backoff/2+rand.N(backoff/2)) {
			return fmt.Errorf("stopped while the migration waited for %s: %w", current.waitingFor(), ctx.Err())
		}
	}
}

// attempt is one try at a migration.
type attempt struct {
	Runner
	// gotMigrationLock says that no other process was known to be migrating.
	gotMigrationLock bool
	// contested is the tables that earlier tries waited for.
	busyTables []string
	// blocker describes who last stood in the way, and table where, if at one.
	blocker, table string
}

func (a *attempt) waitingFor() string {
	what := "another transaction"
	if !a.gotMigrationLock {
		what = "another process that migrates"
	}
	if a.blocker != "" {
		what += " (" + a.blocker + ")"
	}
	return what
}

func (a *attempt) run(ctx context.Context, work txFunc) error {
	if a.Postgres == nil { // whose one lock is waited for without holding anyone up
		a.gotMigrationLock = true
		return a.InTx(ctx, work)
	}
	stop := func() {}
	defer func() { stop() }()
	return a.InTx(ctx, func(ctx context.Context, tx bun.IDB) error {
		// The second limit frees the tables if this process freezes.
		var pid int
		err := scan(ctx, tx.NewRaw(`SELECT pg_backend_pid() FROM set_config('lock_timeout', ?, true) AS a,
			set_config('idle_in_transaction_session_timeout', ?, true) AS b`,
			fmt.Sprint(lockTimeout.Milliseconds()), fmt.Sprint(dberr.QueryTimeout.Milliseconds())), &pid)
		if err != nil {
			return err
		}
		stop = a.watchBlockers(ctx, pid)
		if _, err := postgres.AdvisoryLock(tx, "migrations").Exec(ctx); err != nil {
			return dberr.Translate(err)
		}
		a.gotMigrationLock = true
		if err := a.preemptAutovacuum(ctx, tx); err != nil {
			return err
		}
		return work(ctx, tx)
	})
}

// preemptAutovacuum is needed since autovacuum yields only to someone who has waited for
// deadlock_timeout. This lock can be waited for so long: no read or write queues behind it.
func (a *attempt) preemptAutovacuum(ctx context.Context, tx bun.IDB) error {
	if len(a.busyTables) == 0 {
		return nil
	}
	return execScript(ctx, tx, fmt.Sprintf(`SELECT set_config('lock_timeout', (setting::int + 1000)::text, true)
			FROM pg_settings WHERE name = 'deadlock_timeout';
		LOCK TABLE %s IN SHARE UPDATE EXCLUSIVE MODE; SET LOCAL lock_timeout = %d`,
		strings.Join(a.busyTables, ", "), lockTimeout.Milliseconds()))
}

// Postgres hides a session's state and age from other roles. Its query is left out: it can hold values.
const blockerQuery = `SELECT concat_ws(', ', 'pid ' || b.pid, 'role ' || s.usename, 'application ' || nullif(s.application_name, ''),
		s.state, 'open for ' || round(extract(epoch FROM now() - s.xact_start)) || 's',
		'lock on ' || l.relation::regclass),
		coalesce((SELECT oid::regclass::text FROM pg_class WHERE oid = l.relation AND relkind = 'r'), '')
	FROM pg_locks AS l, unnest(pg_blocking_pids(l.pid)) AS b (pid) LEFT JOIN pg_stat_activity AS s ON s.pid = b.pid
	WHERE l.pid = ? AND NOT l.granted ORDER BY s.xact_start NULLS FIRST LIMIT 1`

// watch notes, from another connection, whom a backend waits for. A lock time-out does not say.
func (a *attempt) watchBlockers(ctx context.Context, pid int) (stop func()) {
	watching, cancel := context.WithCancel(ctx)
	done := make(chan struct{})
	go func() {
		defer close(done)
		for postgres.Sleep(watching, lockTimeout/4) {
			var blocker, table string
			limited, release := context.WithTimeout(a.Postgres.Uptime(), dberr.QueryTimeout)
			if err := scan(limited, a.Reader.NewRaw(blockerQuery, pid), &blocker, &table); err == nil {
				a.blocker, a.table = blocker, table
			}
			release()
		}
	}()
	return func() {
		cancel()
		<-done
	}
}
