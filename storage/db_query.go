package storage

import (
	"context"
	"database/sql"
	"errors"
	"slices"

	"github.com/uptrace/bun"

	"github.com/latchkey/latchkey/storage/dberr"
)

// run runs one statement. Outside a transaction the statement has a timeout, takes its turn in the given share, and is
// retried after a lock conflict. Inside a transaction all of that applies to the transaction as a whole.
func (h Handle) run(ctx context.Context, within *share, statement func(context.Context) error) error {
	if h.tx != nil {
		return h.tx.run(func() error { return h.translate(statement(ctx)) })
	}
	limited, cancel := context.WithDeadline(h.uptime(), queryDeadline(ctx))
	defer cancel()
	if isReserved(ctx) {
		within = nil
	}
	return h.shared.shares.run(limited, within, func() error { return h.translate(statement(limited)) })
}

type scanner interface {
	Scan(ctx context.Context, dest ...any) error
}

// scan runs a query that returns rows.
func (h Handle) scan(ctx context.Context, query scanner, dest ...any) error {
	return h.run(ctx, h.shared.shares.reads, func(ctx context.Context) error { return query.Scan(ctx, dest...) })
}

type executor interface {
	Exec(ctx context.Context, dest ...any) (sql.Result, error)
}

// execCount runs a statement and returns how many rows it changed.
func (h Handle) execCount(ctx context.Context, statement executor) (changed int64, err error) {
	err = h.run(ctx, h.shared.shares.writes, func(ctx context.Context) error {
		result, err := statement.Exec(ctx)
		if err == nil {
			changed, err = result.RowsAffected()
		}
		return err
	})
	return changed, err
}

// exec runs a statement that may change any number of rows.
func (h Handle) exec(ctx context.Context, statement executor) error {
	_, err := h.execCount(ctx, statement)
	return err
}

// execOrNotFound runs a statement and returns ErrNotFound if it changed no row.
func (h Handle) execOrNotFound(ctx context.Context, statement executor) error {
	changed, err := h.execCount(ctx, statement)
	if err == nil && changed == 0 {
		return ErrNotFound
	}
	return err
}

// insertRows inserts any number of rows, in batches.
func insertRows[Row any](ctx context.Context, h Handle, rows []Row) error {
	for batch := range slices.Chunk(rows, sweepBatch) {
		if err := h.exec(ctx, h.writer.NewInsert().Model(&batch)); err != nil {
			return err
		}
	}
	return nil
}

func (h Handle) deleteOfUser(ctx context.Context, table string, userID int64) error {
	return h.exec(ctx, h.writer.NewDelete().Table(table).Where("user_id = ?", userID))
}

// exists reports whether a query selects any row.
func (h Handle) exists(ctx context.Context, query string, args ...any) (found bool, err error) {
	err = h.scan(ctx, h.reader.NewRaw("SELECT EXISTS ("+query+")", args...), &found)
	return found, err
}

// countUpTo counts the rows that a query selects, and stops counting at the limit.
func (h Handle) countUpTo(ctx context.Context, rows *bun.SelectQuery, limit int) (count int64, err error) {
	err = h.scan(ctx,
		h.reader.NewRaw("SELECT count(*) FROM (?) AS counted", rows.ColumnExpr("1").Limit(int64(limit))), &count)
	return count, err
}

// eachRow streams a result that may be too large for memory.
func eachRow(rows *sql.Rows, visit func() error) error {
	defer func() { _ = rows.Close() }()
	for rows.Next() {
		if err := visit(); err != nil {
			return err
		}
	}
	return dberr.Translate(rows.Err())
}

// MaxPage is the largest number of rows in one page.
const MaxPage = 1000

// cutPage takes rows that were read with a limit of size+1. It returns the page, and the cursor of the page's last row.
// The cursor is 0 if no more rows follow.
func cutPage[Row any](rows []Row, size int, cursor func(Row) int64) (page []Row, next int64) {
	if len(rows) <= size {
		return rows, 0
	}
	return rows[:size], cursor(rows[size-1])
}

// whereIfSet adds a condition unless its argument is zero.
func whereIfSet[T comparable](query *bun.SelectQuery, condition string, arg T) {
	var unset T
	if arg != unset {
		query.Where(condition, arg)
	}
}

// firstID returns the first id that a query selects, or 0.
func (h Handle) firstID(ctx context.Context, ids *bun.SelectQuery) (id int64, err error) {
	if err = h.scan(ctx, ids.Limit(1), &id); errors.Is(err, ErrNotFound) {
		return 0, nil
	}
	return id, err
}

// endOfScan returns the ID at which a scan of at most scanLimit rows stops. It returns 0 if no row follows.
func (h Handle) endOfScan(ctx context.Context, ids *bun.SelectQuery, scanLimit int) (int64, error) {
	var boundary []int64
	if err := h.scan(ctx, ids.Offset(int64(scanLimit)-1).Limit(2), &boundary); err != nil || len(boundary) < 2 {
		return 0, err
	}
	return boundary[0], nil
}
