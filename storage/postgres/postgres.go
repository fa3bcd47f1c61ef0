// Package postgres keeps a pool of connections to whichever host of a Postgres URL is the primary. It detects outages
// and fails over, works directly or through a pooler such as PgBouncer, and chooses the schema for the tables.
package postgres

import (
	"context"
	"errors"
	"fmt"
	"hash/fnv"
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/uptrace/bun"

	"github.com/latchkey/latchkey/storage/dberr"
)

// statementCacheSize is well above the number of queries that package storage prepares.
const statementCacheSize = 64

// ErrBadURL means that a Postgres URL cannot be parsed. It omits the parser's message, which can quote the password.
var ErrBadURL = errors.New("the Postgres URL cannot be parsed")

type Config struct {
	// URL may list several hosts. The pool uses the host that accepts writes.
	URL string
	// MaxConns limits the size of the pool. Probe uses one additional connection.
	MaxConns int
	// Pooled means that the hosts are poolers in transaction mode, so no state may stay on a connection between
	// transactions. A host that is detected to be a pooler is treated in the same way.
	Pooled bool
	// Schema names the schema for the tables. If it is empty, Open finds or chooses one.
	Schema string
}

// Pool holds the connections to the current primary.
type Pool struct {
	DB *bun.DB
	// Schema is the schema for the tables, as it was when the pool was opened.
	Schema Schema

	hosts *hosts
	// probe is a separate connection, so that Probe does not take a busy pool for an outage.
	probe *bun.DB
	up    atomic.Pointer[uptime]
}

// Open finds the primary and chooses the schema. It logs conditions that work but need the operator's attention.
func Open(ctx context.Context, target Config, log *slog.Logger) (*Pool, error) {
	config, err := parseURL(target.URL)
	if err != nil {
		return nil, err
	}
	p := &Pool{hosts: newHosts(config, target.Pooled)}
	p.markUp()
	if err := p.hosts.awaitPrimary(ctx, log); err != nil {
		return nil, err
	}
	found, err := p.readCatalog(parseSearchPath(config.RuntimeParams))
	if err != nil {
		return nil, err
	}
	if p.Schema, err = found.chooseSchema(ctx, target.Schema, log); err != nil {
		return nil, err
	}
	if err := found.checkEncoding(ctx, p.Schema, log); err != nil {
		return nil, err
	}
	p.DB = p.open(sessionConfig{schema: p.Schema.Name}, target.MaxConns)
	p.DB.SetConnMaxIdleTime(5 * time.Minute)
	p.probe = p.open(sessionConfig{schema: p.Schema.Name, probing: true}, 1)
	return p, nil
}

func (p *Pool) Close() error { return errors.Join(p.DB.Close(), p.probe.Close()) }

// Host returns the name and port of the host in use.
func (p *Pool) Host() string { return p.hosts.current.Load().String() }

func (p *Pool) ViaPooler() bool { return p.hosts.current.Load().isPooler() }

// OpenDedicated opens one more connection, for long work that must not occupy the pool. The caller closes it.
func (p *Pool) OpenDedicated() *bun.DB {
	return p.open(sessionConfig{schema: p.Schema.Name, waitsForLocks: true}, 1)
}

// AdvisoryLock returns a statement that takes the named locks and keeps them until the transaction ends.
func AdvisoryLock(tx bun.IDB, names ...string) *bun.RawQuery {
	ids := make([]int64, len(names))
	for i, name := range names {
		ids[i] = LockID(name)
	}
	slices.Sort(ids) // Every transaction locks in the same order, which prevents deadlocks.
	return tx.NewRaw("SELECT pg_advisory_xact_lock(id) FROM unnest(ARRAY[?]::bigint[]) AS id", bun.List(ids))
}

// LockID returns the number by which Postgres knows a named lock.
func LockID(name string) int64 {
	hash := fnv.New64a()
	_, _ = hash.Write([]byte("latchkey/" + name))
	return int64(hash.Sum64() >> 1)
}

func parseURL(url string) (*pgx.ConnConfig, error) {
	config, err := pgx.ParseConfig(url)
	if err != nil {
		// A TLS error names a file or a mode and never quotes the URL, so it is safe to show.
		if cause := errors.Unwrap(err); cause != nil &&
			strings.HasSuffix(err.Error(), "failed to configure TLS ("+cause.Error()+")") {
			return nil, fmt.Errorf(
				"the sslmode, sslrootcert, sslcert or sslkey of DATABASE_URL cannot be used: %w", cause)
		}
		return nil, ErrBadURL
	}
	// bun writes the arguments into each query's text, so caching every statement would flood the cache.
	config.DefaultQueryExecMode = pgx.QueryExecModeSimpleProtocol
	// Each connection allocates its caches at full size. Only the statement cache is used, by the prepared queries.
	config.StatementCacheCapacity, config.DescriptionCacheCapacity = statementCacheSize, 0
	config.RuntimeParams["standard_conforming_strings"] = "on"
	config.RuntimeParams["client_encoding"] = "UTF8"
	if config.RuntimeParams["application_name"] == "" {
		config.RuntimeParams["application_name"] = "latchkey"
	}
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = dberr.QueryTimeout
	}
	config.ValidateConnect = nil // Only a primary is accepted, whatever target_session_attrs says.
	return config, nil
}
