package postgres

import (
	"context"
	"database/sql/driver"
	"errors"
	"io"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/latchkey/latchkey/storage/dberr"
)

const begin = "BEGIN ISOLATION LEVEL READ COMMITTED"

// poolerConn is a connection through a pooler in transaction mode. Each transaction may run on a different server
// connection, which other clients also use. Each transaction therefore applies the settings again, and checks that it
// has not reached a standby.
type poolerConn struct {
	*conn
	settings string
}

func (c *poolerConn) inTransaction() bool { return c.pgx().PgConn().TxStatus() != 'I' }

func (c *poolerConn) BeginTx(ctx context.Context, options driver.TxOptions) (driver.Tx, error) {
	start := begin
	if options.ReadOnly { // This is a snapshot. It cannot say READ ONLY, which the settings would take for a standby.
		start = "BEGIN ISOLATION LEVEL REPEATABLE READ"
	}
	tx, err := c.pgx().BeginTx(ctx, pgx.TxOptions{BeginQuery: start + "; " + c.settings})
	if err != nil {
		return nil, c.beginFailed(err)
	}
	return poolerTx{ctx, tx}, nil
}

// beginFailed closes the connection in the middle of its transaction, which makes the pooler drop its server connection
// too. If that server connection led to a standby, had timed out or was never reached, the result is driver.ErrBadConn,
// so that database/sql retries on another connection.
func (c *poolerConn) beginFailed(err error) error {
	_ = c.Close()
	if dberr.HasCode(err, dberr.DivisionByZero) || dberr.HasCode(err, dberr.IdleSessionTimeout) ||
		pgconn.SafeToRetry(err) {
		return driver.ErrBadConn
	}
	return err
}

type poolerTx struct {
	ctx context.Context
	tx  pgx.Tx
}

func (t poolerTx) Commit() error   { return t.tx.Commit(t.ctx) }
func (t poolerTx) Rollback() error { return t.tx.Rollback(t.ctx) }

func (c *poolerConn) ExecContext(ctx context.Context, query string, args []driver.NamedValue) (driver.Result, error) {
	if c.inTransaction() {
		return c.conn.ExecContext(ctx, query, args)
	}
	rows, err := c.runInOwnTx(ctx, query, args)
	if err != nil {
		return nil, err
	}
	return driver.RowsAffected(rows.changed), nil
}

func (c *poolerConn) QueryContext(ctx context.Context, query string, args []driver.NamedValue) (driver.Rows, error) {
	if c.inTransaction() {
		return c.conn.QueryContext(ctx, query, unprepared(args))
	}
	return c.runInOwnTx(ctx, query, args)
}

// unprepared removes the argument that tells pgx to keep the statement prepared, which a pooler cannot do.
func unprepared(args []driver.NamedValue) []driver.NamedValue {
	if len(args) > 0 && args[0].Value == pgx.QueryExecModeCacheStatement {
		return args[1:]
	}
	return args
}

// runInOwnTx runs a statement in its own transaction, with the settings, in a single round trip.
func (c *poolerConn) runInOwnTx(ctx context.Context, query string, args []driver.NamedValue) (*bufferedRows, error) {
	var values []any
	for _, arg := range unprepared(args) {
		values = append(values, arg.Value)
	}
	batch := new(pgx.Batch)
	batch.Queue(begin)
	batch.Queue(c.settings)
	batch.Queue(query, values...)
	batch.Queue("COMMIT")
	results := c.pgx().SendBatch(ctx, batch)
	for range 2 {
		if _, err := results.Exec(); err != nil {
			_ = results.Close()
			return nil, c.beginFailed(err)
		}
	}
	rows, err := c.read(results)
	if closed := results.Close(); err == nil {
		err = closed
	}
	if err != nil && c.inTransaction() {
		// If this fails, the pool discards the connection.
		_ = c.pgx().PgConn().Exec(ctx, "ROLLBACK").Close()
	}
	return rows, err
}

func (c *poolerConn) read(results pgx.BatchResults) (*bufferedRows, error) {
	rows, err := results.Query()
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	read, fields := new(bufferedRows), rows.FieldDescriptions()
	for _, field := range fields {
		read.columns = append(read.columns, field.Name)
	}
	for rows.Next() {
		row := make([]driver.Value, len(fields))
		for i, raw := range rows.RawValues() {
			if row[i], err = c.decode(fields[i], raw); err != nil {
				return nil, err
			}
		}
		read.rows = append(read.rows, row)
	}
	read.changed = rows.CommandTag().RowsAffected()
	return read, rows.Err()
}

func (c *poolerConn) decode(field pgconn.FieldDescription, raw []byte) (driver.Value, error) {
	if raw == nil {
		return nil, nil
	}
	types := c.pgx().TypeMap()
	known, ok := types.TypeForOID(field.DataTypeOID)
	if !ok {
		return string(raw), nil
	}
	value, err := known.Codec.DecodeDatabaseSQLValue(types, field.DataTypeOID, field.Format, slices.Clone(raw))
	if err != nil { // The decoder's message could quote the value.
		return nil, errors.New("cannot decode the column " + field.Name)
	}
	return value, nil
}

// bufferedRows is the complete result of a statement that has committed.
type bufferedRows struct {
	columns []string
	rows    [][]driver.Value
	changed int64
}

func (r *bufferedRows) Columns() []string { return r.columns }

func (r *bufferedRows) Close() error { return nil }

func (r *bufferedRows) Next(into []driver.Value) error {
	if len(r.rows) == 0 {
		return io.EOF
	}
	copy(into, r.rows[0])
	r.rows = r.rows[1:]
	return nil
}
