package storage

import (
	"context"
	"errors"

	"github.com/uptrace/bun"
)

// MaxPage is the most rows that one page holds.
const MaxPage = 1000

// cutPage takes rows that were read with a limit of one more than the page's
// size. It returns the page and the cursor of its last row, or 0 if no row follows.
func cutPage[Row any](rows []Row, size int, cursor func(Row) int64) (page []Row, next int64) {
	if len(rows) <= size {
		return rows, 0
	}
	return rows[:size], cursor(rows[size-1])
}

// whereSet adds a condition unless its argument is zero.
func whereSet[T comparable](query *bun.SelectQuery, condition string, arg T) {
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

// endOfReach returns the last id among the first few that a query selects, or 0 if none follows it.
func (h Handle) endOfReach(ctx context.Context, ids *bun.SelectQuery, reach int) (int64, error) {
	var edge []int64
	if err := h.scan(ctx, ids.Offset(int64(reach)-1).Limit(2), &edge); err != nil || len(edge) < 2 {
		return 0, err
	}
	return edge[0], nil
}
