package storage

import (
	"context"
	"log/slog"
	"time"

	"github.com/latchkey/latchkey/migrations"
	"github.com/latchkey/latchkey/storage/migrate"
)

// MigrateTo applies steps other than the embedded ones.
func (db *DB) MigrateTo(ctx context.Context, steps []migrations.Migration) (migrate.Versions, error) {
	return db.MigrateWithin(ctx, steps, time.Minute)
}

// MigrateWithin is MigrateTo that waits for others only so long.
func (db *DB) MigrateWithin(
	ctx context.Context, steps []migrations.Migration, limit time.Duration,
) (migrate.Versions, error) {
	timeouts := migrate.Timeouts{TableLocks: limit, MigrationLock: limit}
	return db.migrator().Apply(ctx, steps, timeouts, slog.New(slog.DiscardHandler))
}

// SweepBatch is how many rows one clean-up transaction handles.
const SweepBatch = sweepBatch

// RotateTogether runs one batch, in which ids[i] asks for next[i].
func (db *DB) RotateTogether(ids []string, next []Rotation) ([]*Rotated, error) {
	requests := make([]rotationRequest, len(ids))
	for i, id := range ids {
		requests[i] = rotationRequest{id, next[i], RotationConditions{PermissionsVersion: 1}}
	}
	return db.rotateAll(requests)
}

// SearchUsersPast is SearchUsers that asks the index after so many users.
func (db *DB) SearchUsersPast(ctx context.Context, filter UserFilter, first int) ([]*User, int64, error) {
	return db.searchIndexed(ctx, filter, first)
}
