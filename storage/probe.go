package storage

import (
	"context"
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/uptrace/bun"
)

const (
	// ProbeEvery is how often a server calls Probe while the database is Busy.
	ProbeEvery = 250 * time.Millisecond
	// probeLimit is how long Postgres may be silent before it counts as frozen.
	probeLimit = 2 * time.Second
	// pingAfter is how long a connection may lie idle before it is tried out ahead of a statement.
	pingAfter = time.Second
)

// link is whether Postgres answers. Every statement runs under its context, so
// that an outage fails them all at once instead of each after its own time limit.
type link struct {
	hosts *hosts
	// probe is a connection of its own: a busy pool is not an outage.
	probe *bun.DB
	up    atomic.Pointer[uptime]
	// committed says that a transaction may have left background work since the last probe.
	committed atomic.Bool
	// statements holds each *statement by its name.
	statements sync.Map
}

type uptime struct {
	context.Context
	end context.CancelFunc
}

func newLink() *link {
	l := new(link)
	l.restore()
	return l
}

func (l *link) restore() {
	ctx, end := context.WithCancel(context.Background())
	l.up.Store(&uptime{ctx, end})
}

// Busy reports whether a Probe should not wait: the database is down, a
// statement is waiting for it, or a transaction has committed since the last one.
func (db *DB) Busy() bool {
	return db.link.committed.Load() || db.link.up.Load().Err() != nil || db.writers.Stats().InUse > 0
}

// Probe reads the heartbeat, and so learns whether Postgres answers and takes writes. After a
// failure, statements fail at once with ErrUnavailable, and Probe searches the hosts for one
// that does. The heartbeat is nil if the database is up but gave none. One goroutine calls it.
func (db *DB) Probe(ctx context.Context, asked HeartbeatQuery) (*Heartbeat, error) {
	db.link.committed.Store(false)
	heartbeat := new(Heartbeat)
	if db.link.probe == nil {
		return heartbeat, db.scan(ctx, heartbeatQuery(db.readers, asked), heartbeat)
	}
	limited, cancel := context.WithTimeout(ctx, probeLimit)
	defer cancel()
	up := db.link.up.Load()
	if up.Err() != nil {
		return nil, db.reconnect(limited)
	}
	query := heartbeatQuery(db.link.probe, asked).Where(requireWrites + " = 1")
	err := query.Scan(limited, heartbeat)
	if err != nil && !isSignOfLife(err) { // it may be only this connection that was lost
		err = query.Scan(limited, heartbeat)
	}
	switch {
	case ctx.Err() != nil: // the server is stopping, and its last requests must finish
		return nil, ctx.Err()
	case err == nil:
		return heartbeat, nil
	case isSignOfLife(err):
		return nil, nil
	case hasCode(err, divisionByZero):
		err = &dialError{db.Host(), errReadOnly}
	}
	up.end()
	return nil, translate(err)
}

// isSignOfLife reports whether an error is from a Postgres that may well serve the
// pool: it is full, or has refused this one statement, as when a table is locked.
func isSignOfLife(err error) bool {
	answer, ok := errors.AsType[*pgconn.PgError](err)
	return ok && (answer.Code == tooManyConnections ||
		answer.SeverityUnlocalized == "ERROR" && answer.Code != divisionByZero && !strings.HasPrefix(answer.Code, "08"))
}

// Host returns the Postgres host in use, and "" on SQLite.
func (db *DB) Host() string {
	if db.link.hosts == nil {
		return ""
	}
	return db.link.hosts.current.Load().String()
}

func (db *DB) reconnect(ctx context.Context) error {
	if err := db.link.hosts.search(ctx); err != nil {
		return translate(err)
	}
	// The pool's connections are from before the outage.
	db.writers.SetMaxIdleConns(0)
	db.writers.SetMaxIdleConns(db.writers.Stats().MaxOpenConnections)
	db.link.restore()
	return nil
}
