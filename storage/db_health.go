package storage

import (
	"context"
	"database/sql"
	"time"

	"github.com/latchkey/latchkey/migrations"
)

// ProbeEvery is how often a server calls Probe while the database is Busy.
const ProbeEvery = 250 * time.Millisecond

// uptime returns a context that is cancelled during an outage of Postgres. SQLite has no outages.
func (h Handle) uptime() context.Context {
	if h.engine == migrations.SQLite {
		return context.Background()
	}
	return h.shared.postgres.Uptime()
}

// Busy reports whether the next Probe should come soon: the database is down, a statement is waiting for it, or a
// transaction has committed since the last Probe.
func (db *DB) Busy() bool {
	return db.shared.committed.Load() || db.uptime().Err() != nil || db.writers.Stats().InUse > 0
}

// Probe reads the heartbeat. On Postgres this also detects outages and fails over: see [postgres.Pool.Probe]. The
// heartbeat is nil if the database is up but did not return one. Only one goroutine may call Probe.
func (db *DB) Probe(ctx context.Context, params HeartbeatQuery) (*Heartbeat, error) {
	db.shared.committed.Store(false)
	heartbeat := new(Heartbeat)
	if db.engine == migrations.SQLite {
		return heartbeat, db.scan(ctx, params.build(db.readers), heartbeat)
	}
	if scanned, err := db.shared.postgres.Probe(ctx, params.build, heartbeat); !scanned {
		return nil, err
	}
	return heartbeat, nil
}

// Host returns the Postgres host in use, or "" on SQLite.
func (db *DB) Host() string {
	if db.engine == migrations.SQLite {
		return ""
	}
	return db.shared.postgres.Host()
}

// Ping checks that the database responds to a query.
func (db *DB) Ping(ctx context.Context) error {
	_, err := db.Counters().Get(ctx, FirstUser)
	return err
}

// PoolStats returns the connection statistics. On SQLite it adds up the pools for reading and for writing.
func (db *DB) PoolStats() sql.DBStats {
	stats := db.readers.Stats()
	if db.readers != db.writers {
		writers := db.writers.Stats()
		stats.MaxOpenConnections += writers.MaxOpenConnections
		stats.InUse += writers.InUse
		stats.Idle += writers.Idle
		stats.WaitCount += writers.WaitCount
		stats.WaitDuration += writers.WaitDuration
	}
	return stats
}

// Clock returns the time on the database's machine.
func (db *DB) Clock(ctx context.Context) (time.Time, error) {
	now := Now()
	if db.engine == migrations.SQLite {
		return now.Time(), nil
	}
	err := db.scan(ctx, db.reader.NewRaw("SELECT (extract(epoch FROM clock_timestamp()) * 1000000)::bigint"), &now)
	return now.Time(), err
}
