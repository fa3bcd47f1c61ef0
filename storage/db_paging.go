package storage

import (
	"context"
	"errors"

	"github.com/uptrace/bun"
)

// MaxPage is the largest number of rows in one page.
const MaxPage = 1000

// cutPage takes rows that were read with a limit of size+1. It returns the page, and the cursor of the page's last
// row. The cursor is 0 if no more rows follow.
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
