package storage

import (
	"context"
	"time"

	"github.com/latchkey/latchkey/migrations"
)

// SchemaAsItIs returns the database's version, which is 0 for an empty one, and the version that Migrate would leave.
func (db *DB) SchemaAsItIs(ctx context.Context) (schema Schema, err error) {
	steps, err := migrations.For(db.engine)
	if err == nil && (db.engine == migrations.SQLite || db.home.Installed) {
		schema.From, err = db.schemaVersion(ctx, len(steps))
	}
	schema.To = max(schema.From, len(steps))
	return schema, err
}

// Clock returns the time on the database's machine.
func (db *DB) Clock(ctx context.Context) (time.Time, error) {
	now := Now()
	if db.engine == migrations.SQLite {
		return now.Time(), nil
	}
	err := db.scan(ctx, db.reader.NewRaw("SELECT (extract(epoch FROM clock_timestamp()) * 1000000)::bigint"), &now)
	return now.Time(), err
}

// CountRetried counts the messages that have failed twice or more, and stops at the limit.
func (t Outbox) CountRetried(ctx context.Context, limit int) (int64, error) {
	retried := t.h.reader.NewSelect().Table("outbox").Where("tries > 2 AND expires_at > ?", Now())
	return t.h.countUpTo(ctx, retried, limit)
}
