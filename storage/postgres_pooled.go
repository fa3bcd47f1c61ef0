package storage

import (
	"context"
	"database/sql/driver"
	"errors"
	"io"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

const begin = "BEGIN ISOLATION LEVEL READ COMMITTED"

// pooledConn is a connection through a pooler in transaction mode. Each transaction
// may run on another server connection, which other clients use in between. So each
// brings its settings along, and checks that it has not reached a standby.
type pooledConn struct {
	*conn
	settings string
}

func (c *pooledConn) inTransaction() bool { return c.pgx().PgConn().TxStatus() != 'I' }

func (c *pooledConn) BeginTx(ctx context.Context, _ driver.TxOptions) (driver.Tx, error) {
	tx, err := c.pgx().BeginTx(ctx, pgx.TxOptions{BeginQuery: begin + "; " + c.settings})
	if err != nil {
		return nil, c.notBegun(err)
	}
	return pooledTx{ctx, tx}, nil
}

// notBegun hangs up in mid-transaction, which makes the pooler drop its server
// connection too. If that was to a standby or had timed out, the pool may try another.
func (c *pooledConn) notBegun(err error) error {
	_ = c.Close()
	if hasCode(err, divisionByZero) || hasCode(err, idleSessionTimeout) || pgconn.SafeToRetry(err) {
		return driver.ErrBadConn
	}
	return err
}

type pooledTx struct {
	ctx context.Context
	tx  pgx.Tx
}

func (t pooledTx) Commit() error   { return t.tx.Commit(t.ctx) }
func (t pooledTx) Rollback() error { return t.tx.Rollback(t.ctx) }

func (c *pooledConn) ExecContext(ctx context.Context, query string, args []driver.NamedValue) (driver.Result, error) {
	if c.inTransaction() {
		return c.conn.ExecContext(ctx, query, args)
	}
	rows, err := c.alone(ctx, query, args)
	if err != nil {
		return nil, err
	}
	return driver.RowsAffected(rows.changed), nil
}

func (c *pooledConn) QueryContext(ctx context.Context, query string, args []driver.NamedValue) (driver.Rows, error) {
	if c.inTransaction() {
		return c.conn.QueryContext(ctx, query, unprepared(args))
	}
	return c.alone(ctx, query, args)
}

// unprepared drops the wish to keep a statement prepared, which a pooler cannot.
func unprepared(args []driver.NamedValue) []driver.NamedValue {
	if len(args) > 0 && args[0].Value == pgx.QueryExecModeCacheStatement {
		return args[1:]
	}
	return args
}

// alone runs a statement in a transaction of its own, all in one round trip.
func (c *pooledConn) alone(ctx context.Context, query string, args []driver.NamedValue) (*readRows, error) {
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
			return nil, c.notBegun(err)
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

func (c *pooledConn) read(results pgx.BatchResults) (*readRows, error) {
	rows, err := results.Query()
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	read, fields := new(readRows), rows.FieldDescriptions()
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

func (c *pooledConn) decode(field pgconn.FieldDescription, raw []byte) (driver.Value, error) {
	if raw == nil {
		return nil, nil
	}
	types := c.pgx().TypeMap()
	known, ok := types.TypeForOID(field.DataTypeOID)
	if !ok {
		return string(raw), nil
	}
	value, err := known.Codec.DecodeDatabaseSQLValue(types, field.DataTypeOID, field.Format, slices.Clone(raw))
	if err != nil { // its words could quote the value
		return nil, errors.New("cannot decode the column " + field.Name)
	}
	return value, nil
}

// readRows is the whole answer to a statement that has committed.
type readRows struct {
	columns []string
	rows    [][]driver.Value
	changed int64
}

func (r *readRows) Columns() []string { return r.columns }

func (r *readRows) Close() error { return nil }

func (r *readRows) Next(into []driver.Value) error {
	if len(r.rows) == 0 {
		return io.EOF
	}
	copy(into, r.rows[0])
	r.rows = r.rows[1:]
	return nil
}
