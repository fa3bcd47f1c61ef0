package storage

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/uptrace/bun"
	"github.com/uptrace/bun/dialect/pgdialect"

	"github.com/latchkey/latchkey/migrations"
)

// promotionWait is how long a process that finds only standbys at its start waits for a primary.
const promotionWait = 15 * time.Second

// ErrBadURL says that a Postgres URL cannot be parsed. It leaves out the
// parser's words, which can quote the password.
var ErrBadURL = errors.New("the Postgres URL cannot be parsed")

// Postgres says how to reach a Postgres database.
type Postgres struct {
	// URL may list several hosts, of which the one that takes writes is used.
	URL string
	// MaxConns bounds the pool. Probe has one connection more.
	MaxConns int
	// Pooled says that nothing may be kept on a connection between transactions.
	// A pooler that gives itself away is treated so too.
	Pooled bool
	// Schema holds the tables. If it is empty, OpenPostgres finds or chooses one.
	Schema string
}

// OpenPostgres connects to Postgres. It logs what works but deserves attention.
func OpenPostgres(ctx context.Context, target Postgres, log *slog.Logger) (*DB, error) {
	config, err := parseURL(target.URL)
	if err != nil {
		return nil, err
	}
	link := newLink()
	link.hosts = newHosts(config, target.Pooled)
	if err := link.hosts.await(ctx, log); err != nil {
		return nil, err
	}
	found, err := survey(ctx, link, namedPath(config.RuntimeParams))
	if err != nil {
		return nil, err
	}
	home, err := found.choose(ctx, target.Schema, log)
	if err != nil {
		return nil, err
	}
	if err := found.checkEncoding(ctx, home, log); err != nil {
		return nil, err
	}

	pool := link.open(session{schema: home.Name}, target.MaxConns)
	pool.SetConnMaxIdleTime(5 * time.Minute)
	link.probe = link.open(session{schema: home.Name, probing: true}, 1)
	db := newDB(migrations.Postgres, link, pool, pool)
	db.home = home
	return db, nil
}

func parseURL(url string) (*pgx.ConnConfig, error) {
	config, err := pgx.ParseConfig(url)
	if err != nil {
		// This cause names a file or a mode, never the URL.
		if cause := errors.Unwrap(err); cause != nil &&
			strings.HasSuffix(err.Error(), "failed to configure TLS ("+cause.Error()+")") {
			return nil, fmt.Errorf(
				"the sslmode, sslrootcert, sslcert or sslkey of DATABASE_URL cannot be used: %w", cause)
		}
		return nil, ErrBadURL
	}
	// Every bun query has its own text, which would flood a statement cache.
	config.DefaultQueryExecMode = pgx.QueryExecModeSimpleProtocol
	// Each connection allocates its caches whole, and only the prepared statements use one.
	config.StatementCacheCapacity, config.DescriptionCacheCapacity = mostPrepared, 0
	config.RuntimeParams["standard_conforming_strings"] = "on"
	config.RuntimeParams["client_encoding"] = "UTF8"
	if config.RuntimeParams["application_name"] == "" {
		config.RuntimeParams["application_name"] = "latchkey"
	}
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = queryTimeout
	}
	config.ValidateConnect = nil // whatever target_session_attrs says, only a primary will do
	return config, nil
}

// open returns a pool of connections to the host in use.
func (l *link) open(s session, size int) *bun.DB {
	pool := sql.OpenDB(connector{l, s})
	pool.SetMaxOpenConns(size)
	pool.SetMaxIdleConns(size)
	// A newer replica may have added columns.
	return bun.NewDB(pool, pgdialect.New(), bun.WithDiscardUnknownColumns())
}

// connector makes a pool's connections. None outlasts an outage, after which
// another host may be the primary.
type connector struct {
	link    *link
	session session
}

func (connector) Driver() driver.Driver { return stdlib.GetDefaultDriver() }

func (c connector) Connect(ctx context.Context) (driver.Conn, error) {
	up := c.link.up.Load()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(up, cancel)()
	made, err := c.link.hosts.current.Load().dial(ctx, c.session)
	if err != nil {
		return nil, err
	}
	if made.up = up; made.host.isPooler() {
		return &pooledConn{conn: made, settings: c.session.localSettings()}, nil
	}
	return made, nil
}

// conn is a connection to a primary.
type conn struct {
	*stdlib.Conn
	host *host
	up   *uptime
}

func (c *conn) pgx() *pgx.Conn { return c.Conn.Conn() }

// ResetSession is called before the pool hands the connection out again.
func (c *conn) ResetSession(ctx context.Context) error {
	if c.up.Err() != nil {
		return driver.ErrBadConn
	}
	return c.Conn.ResetSession(ctx)
}
