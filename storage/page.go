package storage

import "github.com/uptrace/bun"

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
