package storage

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/uptrace/bun"
	"github.com/uptrace/bun/dialect/pgdialect"

	"github.com/latchkey/latchkey/migrations"
)

// ErrBadURL says that a Postgres URL cannot be parsed. It leaves out the
// parser's words, which can quote the password.
var ErrBadURL = errors.New("the Postgres URL cannot be parsed")

// OpenPostgres connects to Postgres with at most maxConns connections.
func OpenPostgres(ctx context.Context, url string, maxConns int) (*DB, error) {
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
	db := bun.NewDB(pool, pgdialect.New())
	return newDB(migrations.Postgres, db, db), nil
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
