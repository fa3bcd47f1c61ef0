package storage

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/latchkey/latchkey/migrations"
)

// lockWait is how long a migration waits for one lock, with requests queueing behind
// it. It is well under Postgres's deadlock_timeout, so that in a deadlock the
// migration gives way before a request is made to.
const lockWait = 250 * time.Millisecond

// waits is how long a migration keeps trying.
type waits struct {
	// forLocks is the wait for other transactions; forTurn, for another process that migrates.
	forLocks, forTurn time.Duration
}

var migrationPatience = waits{forLocks: time.Minute, forTurn: 10 * time.Minute}

// betweenTransactions runs work in a transaction under the migrations' lock. Whenever
// that meets others' locks, it rolls back, lets the requests through and starts again.
func (db *DB) betweenTransactions(
	ctx context.Context, limits waits, log *slog.Logger, work func(context.Context, Handle) error,
) error {
	began := time.Now()
	var said, blocked time.Time
	var contested []string
	for rest := lockWait; ; rest = min(2*rest, 8*lockWait) {
		try := attempt{db: db, contested: contested}
		err := try.run(ctx, work)
		if !isContention(err) {
			return err
		}
		if try.table != "" && !slices.Contains(contested, try.table) {
			contested = append(contested, try.table)
		}
		since, limit := began, limits.forTurn
		if try.hadTurn {
			if blocked.IsZero() {
				blocked = time.Now()
			}
			since, limit = blocked, limits.forLocks
		}
		if time.Since(since) > limit {
			return fmt.Errorf("the migration gave up after %s of waiting for %s, and nothing was changed: "+
				"let that end, and start again", limit, try.obstacle())
		}
		if time.Since(said) > 10*time.Second {
			said = time.Now()
			log.WarnContext(ctx, "the migration is waiting for a lock and will be retried", "waiting_for",
				try.obstacle())
		}
		if !pause(ctx, rest/2+rand.N(rest/2)) {
			return fmt.Errorf("stopped while the migration waited for %s: %w", try.obstacle(), ctx.Err())
		}
	}
}

func isContention(err error) bool {
	return errors.Is(err, errContended) || hasCode(err, lockNotAvailable) || hasCode(err, deadlockDetected) ||
		isBusy(err)
}

// attempt is one try at a migration.
type attempt struct {
	db *DB
	// hadTurn says that no other process was known to be migrating.
	hadTurn bool
	// contested is the tables that earlier tries waited for.
	contested []string
	// blocker describes who last stood in the way, and table where, if at one.
	blocker, table string
}

func (a *attempt) obstacle() string {
	what := "another transaction"
	if !a.hadTurn {
		what = "another process that migrates"
	}
	if a.blocker != "" {
		what += " (" + a.blocker + ")"
	}
	return what
}

func (a *attempt) run(ctx context.Context, work func(context.Context, Handle) error) error {
	if a.db.engine == migrations.SQLite { // whose one lock is waited for without holding anyone up
		a.hadTurn = true
		return a.db.InLongTx(ctx, work)
	}
	stop := func() {}
	defer func() { stop() }()
	return a.db.InLongTx(ctx, func(ctx context.Context, tx Handle) error {
		// The second limit frees the tables if this process freezes.
		var pid int
		err := tx.scan(ctx, tx.writer.NewRaw(`SELECT pg_backend_pid() FROM set_config('lock_timeout', ?, true) AS a,
			set_config('idle_in_transaction_session_timeout', ?, true) AS b`,
			fmt.Sprint(lockWait.Milliseconds()), fmt.Sprint(queryTimeout.Milliseconds())), &pid)
		if err != nil {
			return err
		}
		stop = a.watch(ctx, pid)
		if err := tx.Lock(ctx, "migrations"); err != nil {
			return err
		}
		a.hadTurn = true
		if err := a.displaceAutovacuum(ctx, tx); err != nil {
			return err
		}
		return work(ctx, tx)
	})
}

// displaceAutovacuum is needed since autovacuum yields only to someone who has waited for
// deadlock_timeout. This lock can be waited for so long: no read or write queues behind it.
func (a *attempt) displaceAutovacuum(ctx context.Context, tx Handle) error {
	if len(a.contested) == 0 {
		return nil
	}
	return tx.script(ctx, fmt.Sprintf(`SELECT set_config('lock_timeout', (setting::int + 1000)::text, true)
			FROM pg_settings WHERE name = 'deadlock_timeout';
		LOCK TABLE %s IN SHARE UPDATE EXCLUSIVE MODE; SET LOCAL lock_timeout = %d`,
		strings.Join(a.contested, ", "), lockWait.Milliseconds()))
}

// Postgres hides a session's state and age from other roles. Its query is left out: it can hold values.
const blockerOf = `SELECT concat_ws(', ', 'pid ' || b.pid, 'role ' || s.usename, 'application ' || nullif(s.application_name, ''),
		s.state, 'open for ' || round(extract(epoch FROM now() - s.xact_start)) || 's',
		'lock on ' || l.relation::regclass),
		coalesce((SELECT oid::regclass::text FROM pg_class WHERE oid = l.relation AND relkind = 'r'), '')
	FROM pg_locks AS l, unnest(pg_blocking_pids(l.pid)) AS b (pid) LEFT JOIN pg_stat_activity AS s ON s.pid = b.pid
	WHERE l.pid = ? AND NOT l.granted ORDER BY s.xact_start NULLS FIRST LIMIT 1`

// watch notes, from another connection, whom a backend waits for. A lock time-out does not say.
func (a *attempt) watch(ctx context.Context, pid int) (stop func()) {
	watching, cancel := context.WithCancel(ctx)
	done := make(chan struct{})
	go func() {
		defer close(done)
		for pause(watching, lockWait/4) {
			var blocker, table string
			if err := a.db.scan(ctx, a.db.reader.NewRaw(blockerOf, pid), &blocker, &table); err == nil {
				a.blocker, a.table = blocker, table
			}
		}
	}()
	return func() {
		cancel()
		<-done
	}
}
