package storage

import (
	"cmp"
	"context"
	"errors"
)

// rerunTransactions is set by the linker in the binary that the tests run. Lock conflicts are rare in tests, so on
// SQLite that binary imitates them in every transaction. The tests then find work that would not survive a retry.
var rerunTransactions string

// maxImitatedConflicts keeps a transaction with many statements from taking quadratic time.
const maxImitatedConflicts = 16

var errImitatedConflict = errors.New("an imitated lock conflict")

// failAtEachStatement runs work several times, and rolls each run back. The first run fails at its first statement, the
// second at its second, and so on. The last run fails only after work has returned.
func (db *DB) failAtEachStatement(ctx context.Context, work txFunc) error {
	for statement, finished := 1, false; !finished; statement++ {
		err := db.inTxOnce(ctx, func(ctx context.Context, tx Handle) error {
			if statement <= maxImitatedConflicts {
				tx.tx.untilImitatedConflict = statement
			}
			err := work(ctx, tx)
			finished = tx.tx.conflict == nil
			return cmp.Or(err, errImitatedConflict)
		})
		if !errors.Is(err, errImitatedConflict) {
			return err
		}
	}
	return nil
}
