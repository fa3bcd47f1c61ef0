package storage

import (
	"cmp"
	"context"
	"database/sql"
	"encoding/json"

	"github.com/jackc/pgx/v5"
	"github.com/uptrace/bun"

	"github.com/latchkey/latchkey/migrations"
)

// lookUp is lookUpAll for one row, or ErrNotFound.
func lookUp[Row any](
	ctx context.Context, h Handle, name string, write func(model *Row) *bun.SelectQuery, args ...any,
) (*Row, error) {
	found, err := lookUpAll(ctx, h, name, write, args...)
	if len(found) == 0 || err != nil {
		return nil, cmp.Or(err, ErrNotFound)
	}
	return found[0], nil
}

// lookUpAll is for the queries of every sign-in, which take Postgres longer to plan
// than to run. bun writes each once, under its name and with placeholders.
func lookUpAll[Row any](
	ctx context.Context, h Handle, name string, write func(model *Row) *bun.SelectQuery, args ...any,
) (found []*Row, err error) {
	cached, _ := h.link.lookUps.Load(name)
	query, ok := cached.(*writtenQuery)
	if !ok {
		written := write(new(Row))
		query = &writtenQuery{written.String(), written.DB()}
		h.link.lookUps.Store(name, query)
	}
	ctx, cancel := h.limit(ctx)
	defer cancel()
	if h.engine == migrations.Postgres {
		args = append([]any{pgx.QueryExecModeCacheStatement}, args...)
	}
	var through interface {
		QueryContext(context.Context, string, ...any) (*sql.Rows, error)
	}
	switch reader := h.reader.(type) { // bun itself would put the arguments into the text
	case bun.Tx:
		through = reader.Tx
	case *bun.DB:
		through = reader.DB
	}
	rows, err := through.QueryContext(ctx, query.text, args...)
	if err != nil {
		return nil, translate(err)
	}
	err = scanAll(ctx, query.models, rows, &found)
	return found, err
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

type writtenQuery struct {
	text   string
	models *bun.DB
}

// scanAll reads to the end, so a statement that writes has committed when it returns nil.
func scanAll(ctx context.Context, models *bun.DB, rows *sql.Rows, into any) error {
	defer func() { _ = rows.Close() }()
	if err := models.ScanRows(ctx, rows, into); err != nil {
		return translate(err)
	}
	return translate(rows.Err())
}
