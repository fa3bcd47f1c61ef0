package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// purgeWindow is how many rows one statement of a purge looks at.
const purgeWindow = 5000

// PurgeClient deletes the sessions and consents of a deleted client, in batches.
// No index helps: it would cost every login more than it saves this rare case.
func (db *DB) PurgeClient(ctx context.Context, clientID string) error {
	if err := purgeTable[string](ctx, db.Handle, "sessions", "id", clientID); err != nil {
		return err
	}
	if err := purgeTable[int64](ctx, db.Handle, "consents", "user_id", clientID); err != nil {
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

// PurgeClients finishes the purges that a crash or an older release left undone.
func (db *DB) PurgeClients(ctx context.Context, now Instant) error {
	var ids []string
	// A replica that still has the client cached can add a row for a moment longer.
	err := db.scan(ctx, db.reader.NewSelect().Table("clients").Column("id").
		Where("deleted_at <> 0 AND deleted_at < ? AND NOT purged", now.Add(-2*CacheLife)), &ids)
	for i := 0; err == nil && i < len(ids); i++ {
		err = db.PurgeClient(ctx, ids[i])
	}
	return err
}
