package storage

// MaxPage is the most rows that one page holds.
const MaxPage = 1000

// CutPage takes rows that were read with a limit of one more than the page's
// size. It returns the page and the cursor of its last row, or 0 if no row follows.
func CutPage[Row any](rows []Row, size int, cursor func(Row) int64) (page []Row, next int64) {
	if len(rows) <= size {
		return rows, 0
	}
	return rows[:size], cursor(rows[size-1])
}
