package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// CountUpTo counts the users, and stops at the limit.
func (t Users) CountUpTo(ctx context.Context, limit int) (int64, error) {
	return t.h.countUpTo(ctx, t.h.reader.NewSelect().Table("users"), limit)
}

// CountUpTo counts the live sessions, and stops at the limit.
func (t Sessions) CountUpTo(ctx context.Context, limit int) (int64, error) {
	return t.h.countUpTo(ctx, t.h.reader.NewSelect().Table("sessions").
		Where("ends_at > ?0 AND (access_expires_at > ?0 OR refresh_expires_at > ?0)", Now()), limit)
}

func (h Handle) countUpTo(ctx context.Context, rows *bun.SelectQuery, limit int) (count int64, err error) {
	err = h.scan(
		ctx, h.reader.NewRaw("SELECT count(*) FROM (?) AS counted", rows.ColumnExpr("1").Limit(int64(limit))), &count)
	return count, err
}
