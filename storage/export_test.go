package storage

import (
	"context"

	"github.com/latchkey/latchkey/migrations"
)

// MigrateTo applies steps other than the embedded ones.
func (db *DB) MigrateTo(ctx context.Context, steps []migrations.Migration) (Schema, error) {
	return db.migrate(ctx, steps)
}

// SweepBatch is how many rows one clean-up transaction handles.
const SweepBatch = sweepBatch
