package postgres

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"maps"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/uptrace/bun"
	"github.com/uptrace/bun/dialect/pgdialect"

	"github.com/latchkey/latchkey/storage/dberr"
)

// pingAfter is how long a connection may be idle before it is pinged ahead of its next statement.
const pingAfter = time.Second

// open returns a new pool of connections to the host in use.
func (p *Pool) open(s sessionConfig, size int) *bun.DB {
	db := sql.OpenDB(connector{p, s})
	db.SetMaxOpenConns(size)
	db.SetMaxIdleConns(size)
	// Unknown columns are ignored, because a replica of a newer release may have added some.
	return bun.NewDB(db, pgdialect.New(), bun.WithDiscardUnknownColumns())
}

// connector opens a pool's connections. No connection is reused after an outage, because another host may have become
// the primary.
type connector struct {
	pool    *Pool
	session sessionConfig
}

func (connector) Driver() driver.Driver { return stdlib.GetDefaultDriver() }

func (c connector) Connect(ctx context.Context) (driver.Conn, error) {
	up := c.pool.Uptime()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(up, cancel)()
	opened, err := c.pool.hosts.current.Load().dial(ctx, c.session)
	if err != nil {
		return nil, err
	}
	if opened.up = up; opened.host.isPooler() {
		return &poolerConn{conn: opened, settings: c.session.localSettings()}, nil
	}
	return opened, nil
}

// conn is a connection to a primary. The context up is the pool's Uptime at the time when conn was opened.
type conn struct {
	*stdlib.Conn
	host *host
	up   context.Context
}

func (c *conn) pgx() *pgx.Conn { return c.Conn.Conn() }

// ResetSession is called by database/sql before it reuses the connection.
func (c *conn) ResetSession(ctx context.Context) error {
	if c.up.Err() != nil {
		return driver.ErrBadConn
	}
	return c.Conn.ResetSession(ctx)
}

// connect opens a connection to one IP address. If the host rejects a startup parameter, it must be a pooler, so
// connect moves the host to the next mode and tries again.
func (h *host) connect(ctx context.Context, address string, s sessionConfig) (*conn, error) {
	for {
		mode := h.mode.Load()
		// The probe's connection needs no ping, because the probe's statement serves as one.
		ping := stdlib.OptionShouldPing(func(_ context.Context, p stdlib.ShouldPingParams) bool {
			return !s.probing && p.IdleDuration > pingAfter
		})
		raw, err := stdlib.GetConnector(*h.configFor(address, mode, s), ping).Connect(ctx)
		if pgErr, ok := errors.AsType[*pgconn.PgError](err); ok && mode < modeStrictPooler &&
			strings.Contains(pgErr.Message, "unsupported startup parameter") {
			h.mode.CompareAndSwap(mode, mode+1)
			continue
		}
		if err != nil {
			return nil, err
		}
		opened := &conn{Conn: raw.(*stdlib.Conn), host: h}
		if err := opened.prepare(ctx, mode); err != nil {
			_ = opened.Close()
			return nil, err
		}
		return opened, nil
	}
}

func (h *host) configFor(address string, mode int32, s sessionConfig) *pgx.ConnConfig {
	config := h.config.Copy()
	config.LookupFunc = func(context.Context, string) ([]string, error) { return []string{address}, nil }
	switch mode {
	case modeDirect:
		maps.Copy(config.RuntimeParams, s.settings())
		maps.Copy(config.RuntimeParams, plannerSettings)
		// Latchkey's locks and compare-and-swaps need each statement to see the latest commits.
		config.RuntimeParams["default_transaction_isolation"] = "read committed"
	case modeStrictPooler:
		dropSearchPath(config.RuntimeParams)
	}
	return config
}

// prepare rejects a connection that is not safe to use, and applies the remaining settings. It also detects a pooler
// that silently dropped the startup parameters.
func (c *conn) prepare(ctx context.Context, mode int32) error {
	pgConn := c.pgx().PgConn()
	// Without this setting, a backslash could escape the quotes that bun puts around text from users.
	if pgConn.ParameterStatus("standard_conforming_strings") != "on" {
		return errors.New("standard_conforming_strings must be on")
	}
	// On a standby this fails and leaves the transaction open. Closing the connection in that state makes a pooler drop
	// its own connection to the standby.
	results, err := pgConn.Exec(ctx, "BEGIN ISOLATION LEVEL READ COMMITTED; SELECT "+requireWrites+
		", current_setting('plan_cache_mode') = 'force_generic_plan'"+
		" AND current_setting('enable_seqscan') = 'off'; COMMIT").ReadAll()
	if dberr.HasCode(err, dberr.DivisionByZero) {
		return errReadOnly
	}
	if err != nil || mode != modeDirect {
		return err
	}
	if settingsApplied := string(results[1].Rows[0][1]) == "t"; !settingsApplied {
		c.host.mode.CompareAndSwap(modeDirect, modePooler)
		return nil
	}
	return pgConn.Exec(ctx, "SELECT "+disableTimeout("idle_session_timeout", false)+", "+
		disableTimeout("transaction_timeout", false)).Close()
}
