package storage

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/uptrace/bun"
)

const (
	// ProbeEvery is how often a server calls Probe.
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

// Probe asks whether Postgres answers and takes writes. After a failure, statements fail
// at once with ErrUnavailable, and Probe searches the hosts for one that does.
// One goroutine calls it.
func (db *DB) Probe(ctx context.Context) error {
	if db.link.probe == nil {
		return nil
	}
	limited, cancel := context.WithTimeout(ctx, probeLimit)
	defer cancel()
	up := db.link.up.Load()
	if up.Err() != nil {
		return db.reconnect(limited)
	}
	err := db.link.ask(limited)
	if err != nil { // it may be only this connection that was lost
		err = db.link.ask(limited)
	}
	switch {
	case ctx.Err() != nil: // the server is stopping, and its last requests must finish
		return ctx.Err()
	case err == nil || hasCode(err, tooManyConnections):
		return nil
	}
	up.end()
	return translate(err)
}

func (l *link) ask(ctx context.Context) error {
	_, err := l.probe.ExecContext(ctx, "SELECT "+requireWrites)
	if hasCode(err, divisionByZero) {
		return &dialError{l.hosts.current.Load().String(), errReadOnly}
	}
	return err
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
