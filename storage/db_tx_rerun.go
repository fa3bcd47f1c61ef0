package storage

import (
	"context"
	"errors"
	"os"
)

// rerunTransactions is set by the linker in the binary that the tests run. Lock conflicts are rare in tests, so on
// SQLite that binary imitates them in every transaction. The tests then find work that would not survive a retry.
var rerunTransactions string

func imitatesConflicts() bool { return rerunTransactions != "" && os.Getenv("TEST_CONFLICTS") != "off" }

// maxImitatedConflicts keeps a transaction with many statements from taking quadratic time.
const maxImitatedConflicts = 16

var errImitatedConflict = errors.New("an imitated lock conflict")

// withImitatedConflicts returns work that first runs several times, each time rolled back to a savepoint. The first run
// fails at its first statement, the second at its second, and so on. The last of them fails only after it has finished.
func withImitatedConflicts(work txFunc) txFunc {
	return func(ctx context.Context, tx Handle) error {
		for statement, finished := 1, false; !finished; statement++ {
			trial := tx
			if trial.tx = new(transaction); statement <= maxImitatedConflicts {
				trial.tx.untilImitatedConflict = statement
			}
			if err := tx.exec(ctx, tx.writer.NewRaw("SAVEPOINT trial")); err != nil {
				return err
			}
			if err := work(ctx, trial); err != nil && trial.tx.conflict == nil {
				return err
			}
			if err := tx.exec(ctx, tx.writer.NewRaw("ROLLBACK TO trial; RELEASE trial")); err != nil {
				return err
			}
			finished = trial.tx.conflict == nil
		}
		return work(ctx, tx)
	}
}
