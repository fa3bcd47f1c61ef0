package storage

import (
	"context"
	"database/sql"
	"errors"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

const (
	// ProbeEvery is how often a server calls Probe.
	ProbeEvery = 250 * time.Millisecond
	// probeLimit is how long Postgres may be silent before it counts as frozen.
	probeLimit = 2 * time.Second
)

// link is whether Postgres answers. Every statement runs under its context, so
// that an outage fails them all at once instead of each after its own time limit.
type link struct {
	// probe is a connection of its own: a busy pool is not an outage.
	probe *sql.DB
	up    atomic.Pointer[spell]
}

type spell struct {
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
	l.up.Store(&spell{ctx, end})
}

// Probe asks whether Postgres answers. From a failure until the next success,
// statements fail at once with ErrUnavailable. One goroutine calls it.
func (db *DB) Probe(ctx context.Context) error {
	if db.link.probe == nil {
		return nil
	}
	err := db.link.ask(ctx)
	switch up := db.link.up.Load(); {
	case ctx.Err() != nil: // the server is stopping, and its last requests must finish
		return ctx.Err()
	case err != nil:
		up.end()
	case up.Err() != nil:
		// The pool's connections are from before the outage.
		db.writers.SetMaxIdleConns(0)
		db.writers.SetMaxIdleConns(db.writers.Stats().MaxOpenConnections)
		db.link.restore()
	}
	return translate(err)
}

func (l *link) ask(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, probeLimit)
	defer cancel()
	err := l.probe.PingContext(ctx)
	if err != nil { // it may be only this connection that was lost
		err = l.probe.PingContext(ctx)
	}
	const tooManyConnections = "53300"
	if answer, ok := errors.AsType[*pgconn.PgError](err); ok && answer.Code == tooManyConnections {
		return nil
	}
	return err
}
