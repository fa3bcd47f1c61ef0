package storage

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/uptrace/bun"
	"github.com/uptrace/bun/dialect/pgdialect"

	"github.com/latchkey/latchkey/migrations"
)

// ErrBadURL says that a Postgres URL cannot be parsed. It leaves out the
// parser's words, which can quote the password.
var ErrBadURL = errors.New("the Postgres URL cannot be parsed")

// directSession is set on every connection that is not through a pooler.
var directSession = map[string]string{
	// A replica that is cut off in mid-transaction must not keep its locks.
	"idle_in_transaction_session_timeout": "10s",
	// A prepared plan outlives the table sizes it was made for, so it has to be
	// the one that suits any size: index look-ups in a loop.
	"plan_cache_mode": "force_generic_plan",
	"enable_seqscan":  "off", "enable_hashjoin": "off", "enable_mergejoin": "off", "jit": "off",
}

// bulkSession undoes directSession for one long transaction. It also has Postgres
// watch the connection, where it can: a killed replica's statement would
// otherwise run to its end, with its locks.
const bulkSession = "SET LOCAL idle_in_transaction_session_timeout = 0; " +
	"SET LOCAL enable_seqscan = on; SET LOCAL enable_hashjoin = on; SET LOCAL enable_mergejoin = on; " +
	"DO $$ BEGIN SET LOCAL client_connection_check_interval = '1s'; " +
	"EXCEPTION WHEN undefined_object OR invalid_parameter_value THEN NULL; END $$"

// OpenPostgres connects to Postgres with at most maxConns connections, and one
// more for Probe. With pooled set, or when a pooler gives itself away, nothing
// is kept on a connection between transactions.
func OpenPostgres(ctx context.Context, url string, maxConns int, pooled bool) (*DB, error) {
	db, err := openPostgres(ctx, url, maxConns, pooled)
	if answer, ok := errors.AsType[*pgconn.PgError](err); ok && !pooled && strings.Contains(answer.Message, "unsupported startup parameter") {
		return openPostgres(ctx, url, maxConns, true)
	}
	return db, err
}

func openPostgres(ctx context.Context, url string, maxConns int, pooled bool) (*DB, error) {
	config, err := pgx.ParseConfig(url)
	if err != nil {
		return nil, ErrBadURL
	}
	// Every bun query has its own text, which would flood a statement cache.
	config.DefaultQueryExecMode = pgx.QueryExecModeSimpleProtocol
	config.RuntimeParams["standard_conforming_strings"] = "on"
	config.RuntimeParams["client_encoding"] = "UTF8"
	if config.RuntimeParams["application_name"] == "" {
		config.RuntimeParams["application_name"] = "latchkey"
	}
	if !pooled {
		maps.Copy(config.RuntimeParams, directSession)
	}
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = patience
	}

	pool := stdlib.OpenDB(*config, stdlib.OptionAfterConnect(requireSafeQuoting))
	pool.SetMaxOpenConns(maxConns)
	pool.SetMaxIdleConns(maxConns)
	pool.SetConnMaxIdleTime(5 * time.Minute)
	if err := pool.PingContext(ctx); err != nil {
		_ = pool.Close()
		return nil, fmt.Errorf("cannot connect to Postgres at %s:%d: %w", config.Host, config.Port, firstCause(err))
	}
	// A newer replica may have added columns.
	shared := bun.NewDB(pool, pgdialect.New(), bun.WithDiscardUnknownColumns())
	db := newDB(migrations.Postgres, shared, shared)
	db.hot.pooled, db.link.probe = pooled, stdlib.OpenDB(*config)
	return db, nil
}

// requireSafeQuoting refuses a connection on which a backslash could escape
// the quotes that bun puts around users' text.
func requireSafeQuoting(_ context.Context, conn *pgx.Conn) error {
	if conn.PgConn().ParameterStatus("standard_conforming_strings") != "on" {
		return errors.New("standard_conforming_strings must be on")
	}
	return nil
}

// firstCause cuts pgx's list of every address and TLS mode tried down to one line.
func firstCause(err error) error {
	var joined interface{ Unwrap() []error }
	if errors.As(err, &joined) {
		causes := joined.Unwrap()
		for _, cause := range causes {
			if isServerAnswer(cause) {
				return cause
			}
		}
		return causes[0]
	}
	return err
}
