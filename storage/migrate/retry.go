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

// lockTimeout is how long a migration waits for one lock, while requests queue behind the migration. It is well below
// Postgres's deadlock_timeout, so that a deadlock rolls back the migration and not a request.
const lockTimeout = 250 * time.Millisecond

// Timeouts says how long a migration keeps retrying.
type Timeouts struct {
	// TableLocks limits the wait for other transactions to release their locks.
	TableLocks time.Duration
	// MigrationLock limits the wait for another process that is migrating.
	MigrationLock time.Duration
}

var DefaultTimeouts = Timeouts{TableLocks: time.Minute, MigrationLock: 10 * time.Minute}

// retryOnLockConflict runs work in a transaction that holds the migration lock. When the transaction runs into another
// transaction's lock, it rolls back, pauses to let the queued requests through, and starts again.
func (r Runner) retryOnLockConflict(ctx context.Context, timeouts Timeouts, log *slog.Logger, work txFunc) error {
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
			log.WarnContext(ctx, "the migration is waiting for a lock and will be retried",
				"waiting_for", current.waitingFor())
		}
		if !postgres.Sleep(ctx, backoff/2+rand.N(backoff/2)) {
			return fmt.Errorf("stopped while the migration waited for %s: %w", current.waitingFor(), ctx.Err())
		}
	}
}

// attempt is one try to run the migration.
type attempt struct {
	Runner
	// gotMigrationLock is false if the attempt waited for another process that is migrating.
	gotMigrationLock bool
	// busyTables are the tables that earlier attempts waited for.
	busyTables []string
	// blocker describes the last session that blocked this attempt, and table is the table that it had locked.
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
	if a.Postgres == nil { // Waiting for SQLite's single write lock blocks no request.
		a.gotMigrationLock = true
		return a.InTx(ctx, work)
	}
	stop := func() {}
	defer func() { stop() }()
	return a.InTx(ctx, func(ctx context.Context, tx bun.IDB) error {
		// The idle timeout releases the tables if this process freezes.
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

// preemptAutovacuum makes autovacuum release the busy tables. Autovacuum yields only to a session that has waited for
// deadlock_timeout, which is longer than lockTimeout. It is safe to wait that long for a SHARE UPDATE EXCLUSIVE lock,
// because no read or write queues behind it.
func (a *attempt) preemptAutovacuum(ctx context.Context, tx bun.IDB) error {
	if len(a.busyTables) == 0 {
		return nil
	}
	return execScript(ctx, tx, fmt.Sprintf(`SELECT set_config('lock_timeout', (setting::int + 1000)::text, true)
			FROM pg_settings WHERE name = 'deadlock_timeout';
		LOCK TABLE %s IN SHARE UPDATE EXCLUSIVE MODE; SET LOCAL lock_timeout = %d`,
		strings.Join(a.busyTables, ", "), lockTimeout.Milliseconds()))
}

// blockerQuery describes the session that blocks a backend. It omits that session's query, which can contain values.
// The state and age are missing if the session belongs to another role, because Postgres hides them.
const blockerQuery = `SELECT concat_ws(', ', 'pid ' || b.pid, 'role ' || s.usename, 'application ' || nullif(s.application_name, ''),
		s.state, 'open for ' || round(extract(epoch FROM now() - s.xact_start)) || 's',
		'lock on ' || l.relation::regclass),
		coalesce((SELECT oid::regclass::text FROM pg_class WHERE oid = l.relation AND relkind = 'r'), '')
	FROM pg_locks AS l, unnest(pg_blocking_pids(l.pid)) AS b (pid) LEFT JOIN pg_stat_activity AS s ON s.pid = b.pid
	WHERE l.pid = ? AND NOT l.granted ORDER BY s.xact_start NULLS FIRST LIMIT 1`

// watchBlockers polls from another connection to record which session blocks the backend. The error of a lock timeout
// does not say.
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
