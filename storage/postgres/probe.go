package postgres

import (
	"context"
	"time"

	"github.com/uptrace/bun"

	"github.com/latchkey/latchkey/storage/dberr"
)

// probeTimeout is how long Postgres may take to respond to a probe before it counts as frozen.
const probeTimeout = 2 * time.Second

// uptime is the period between two outages.
type uptime struct {
	ctx context.Context
	end context.CancelFunc
}

// Uptime returns a context that is cancelled when Probe detects an outage. Every statement runs under this context, so
// an outage fails all of them at once, and none has to wait for its own timeout.
func (p *Pool) Uptime() context.Context { return p.up.Load().ctx }

func (p *Pool) markUp() {
	ctx, end := context.WithCancel(context.Background())
	p.up.Store(&uptime{ctx, end})
}

// Probe checks that Postgres responds and accepts writes, by running the caller's query and scanning it into dest. If
// the check fails, Probe cancels Uptime, and later calls look for a primary among the hosts. Postgres can be up
// although dest was not filled: then scanned is false and err is nil. Only one goroutine may call Probe.
func (p *Pool) Probe(ctx context.Context, build func(bun.IDB) *bun.SelectQuery, dest any) (scanned bool, err error) {
	limited, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	up := p.up.Load()
	if up.ctx.Err() != nil {
		return false, p.reconnect(limited)
	}
	query := build(p.probe).Where(requireWrites + " = 1")
	err = query.Scan(limited, dest)
	if err != nil && !dberr.IsPostgresAlive(err) { // Perhaps only this one connection was lost.
		err = query.Scan(limited, dest)
	}
	switch {
	case ctx.Err() != nil: // The server is stopping, and its last requests must be allowed to finish.
		return false, ctx.Err()
	case err == nil || dberr.IsPostgresAlive(err):
		return err == nil, nil
	case dberr.HasCode(err, dberr.DivisionByZero):
		err = &dberr.DialError{Target: p.Host(), Err: errReadOnly}
	}
	up.end()
	return false, dberr.Translate(err)
}

func (p *Pool) reconnect(ctx context.Context) error {
	if err := p.hosts.findPrimary(ctx); err != nil {
		return dberr.Translate(err)
	}
	// Close the idle connections, which were opened before the outage.
	p.DB.SetMaxIdleConns(0)
	p.DB.SetMaxIdleConns(p.DB.Stats().MaxOpenConnections)
	p.markUp()
	return nil
}
