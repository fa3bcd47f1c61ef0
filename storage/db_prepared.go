package storage

import (
	"cmp"
	"context"
	"database/sql"
	"encoding/json"
	"reflect"
	"strings"
	"sync"

	"github.com/jackc/pgx/v5"
	"github.com/uptrace/bun"

	"github.com/latchkey/latchkey/migrations"
	"github.com/latchkey/latchkey/storage/dberr"
)

// lookUp is prepared for one row, or ErrNotFound.
func lookUp[Row any](
	ctx context.Context, h Handle, name string, write func(model *Row) *bun.SelectQuery, args ...any,
) (*Row, error) {
	found, err := prepared(ctx, h, name, write, args...)
	if len(found) == 0 || err != nil {
		return nil, cmp.Or(err, ErrNotFound)
	}
	return found[0], nil
}

// prepared runs one of the queries that carry most requests, which take Postgres longer to plan than
// to run. bun writes each once, under its name and with placeholders. It reads to the end, so
// a lone statement that writes has committed when it returns.
func prepared[Row any, Query anyQuery](
	ctx context.Context, h Handle, name string, write func(model *Row) Query, args ...any,
) (found []*Row, err error) {
	cached, ok := h.shared.statements.Load(name)
	if !ok {
		query := write(new(Row))
		_, reads := any(query).(*bun.SelectQuery)
		cached, _ = h.shared.statements.LoadOrStore(name,
			&statement{text: query.String(), models: query.DB(), writes: !reads})
	}
	written := cached.(*statement)
	ctx, cancel := h.limit(ctx)
	defer cancel()
	rows, err := written.query(ctx, h, args)
	if err != nil {
		return nil, dberr.Translate(err)
	}
	defer func() { _ = rows.Close() }()
	if err := written.models.ScanRows(ctx, rows, &found); err != nil {
		return nil, dberr.Translate(err)
	}
	return found, dberr.Translate(rows.Err())
}

type anyQuery interface {
	String() string
	DB() *bun.DB
}

// statement is SQL with placeholders.
type statement struct {
	text   string
	models *bun.DB
	writes bool

	mu sync.Mutex
	// compiled is for SQLite outside a transaction. pgx keeps its own.
	compiled *sql.Stmt
}

// query goes past bun, which would put the arguments into the text.
func (s *statement) query(ctx context.Context, h Handle, args []any) (*sql.Rows, error) {
	if h.engine == migrations.Postgres {
		args = append([]any{pgx.QueryExecModeCacheStatement}, args...)
	}
	through := h.reader
	if s.writes {
		through = h.writer
	}
	if tx, ok := through.(bun.Tx); ok {
		return tx.Tx.QueryContext(ctx, s.text, args...)
	}
	pool := through.(*bun.DB).DB
	if h.engine == migrations.Postgres {
		return pool.QueryContext(ctx, s.text, args...)
	}
	compiled, err := s.compile(ctx, pool)
	if err != nil {
		return nil, err
	}
	return compiled.QueryContext(ctx, args...)
}

func (s *statement) compile(ctx context.Context, pool *sql.DB) (_ *sql.Stmt, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.compiled == nil {
		s.compiled, err = pool.PrepareContext(ctx, s.text)
	}
	return s.compiled, err
}

// columnsOf lists a model's columns, each as the pattern has it in place of %. A prepared statement must
// not return *, or Postgres would refuse it once a newer replica has added a column.
func columnsOf[Model any](h Handle, pattern string) bun.Safe {
	var names []string
	for _, field := range h.reader.Dialect().Tables().Get(reflect.TypeFor[Model]()).Fields {
		names = append(names, strings.ReplaceAll(pattern, "%", field.Name))
	}
	return bun.Safe(strings.Join(names, ", "))
}

// among is the condition that a column is in the list at a placeholder.
func (h Handle) among(column, list string) string {
	if h.engine == migrations.SQLite {
		return column + " IN (SELECT value FROM json_each(" + list + "))"
	}
	return column + " = ANY(" + list + ")"
}

// listOf is the argument for among.
func listOf[Key string | int64](h Handle, keys []Key) any {
	if h.engine == migrations.SQLite {
		encoded, _ := json.Marshal(keys) // These always encode.
		return string(encoded)
	}
	return keys
}

// byKey indexes what was looked up.
func byKey[Key comparable, Row any](rows []*Row, key func(*Row) Key) map[Key]*Row {
	indexed := make(map[Key]*Row, len(rows))
	for _, row := range rows {
		indexed[key(row)] = row
	}
	return indexed
}
