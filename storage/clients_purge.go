package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// purgeWindow is how many rows one statement of a purge examines.
const purgeWindow = 5000

// PurgeClient deletes what a deleted client has left. It scans the sessions, consents and API keys in batches, because
// an index on client_id would slow down every login for the sake of this rare operation.
func (db *DB) PurgeClient(ctx context.Context, clientID string) error {
	if err := purgeTable[string](ctx, db.Handle, "sessions", "id", clientID); err != nil {
		return err
	}
	if err := purgeTable[int64](ctx, db.Handle, "consents", "user_id", clientID); err != nil {
		return err
	}
	if err := purgeTable[string](ctx, db.Handle, "api_keys", "id", clientID); err != nil {
		return err
	}
	if err := db.ClientSignIns().delete(ctx, clientID); err != nil {
		return err
	}
	return db.exec(ctx, db.writer.NewUpdate().Table("clients").Set("purged = ?", true).Where("id = ?", clientID))
}

func purgeTable[Key string | int64](ctx context.Context, h Handle, table, key, clientID string) error {
	var after Key
	for ctx.Err() == nil {
		var keys []Key
		err := h.scan(ctx, h.reader.NewSelect().Table(table).Column(key).
			Where("? > ?", bun.Ident(key), after).Order(key).Limit(purgeWindow), &keys)
		if err != nil || len(keys) == 0 {
			return err
		}
		last := keys[len(keys)-1]
		err = h.exec(ctx, h.writer.NewDelete().Table(table).
			Where("?0 > ?1 AND ?0 <= ?2 AND client_id = ?3", bun.Ident(key), after, last, clientID))
		if err != nil {
			return err
		}
		after = last
	}
	return ctx.Err()
}

// PurgeClients purges the deleted clients that a crash or an older release left unpurged.
func (db *DB) PurgeClients(ctx context.Context, now Timestamp) error {
	var ids []string
	// Skip clients that were deleted just now: a replica that still has one in its cache can add more rows.
	err := db.scan(ctx, db.reader.NewSelect().Table("clients").Column("id").
		Where("deleted_at <> 0 AND deleted_at < ? AND NOT purged", now.Add(-2*CacheLife)), &ids)
	for i := 0; err == nil && i < len(ids); i++ {
		err = db.PurgeClient(ctx, ids[i])
	}
	return err
}
