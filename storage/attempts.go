package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// Attempt is an event that counts against a limit until it expires.
type Attempt struct {
	bun.BaseModel `bun:"table:attempts"`

	Bucket    string
	ExpiresAt Instant
}

// Usage is a bucket's unexpired attempts.
type Usage struct {
	Bucket string
	Count  int
	// Soonest is when the first of them expires.
	Soonest Instant
}

// Attempts is the table behind the rate limits.
type Attempts struct{ h Handle }

// Attempts returns the table.
func (h Handle) Attempts() Attempts { return Attempts{h} }

// Add counts attempts.
func (t Attempts) Add(ctx context.Context, attempts ...Attempt) error {
	if len(attempts) == 0 {
		return nil
	}
	return t.h.exec(ctx, t.h.writer.NewInsert().Model(&attempts))
}

// Usage returns the buckets by name. One that is empty is left out.
func (t Attempts) Usage(ctx context.Context, buckets []string) (map[string]Usage, error) {
	var rows []Usage
	err := t.h.scan(ctx, t.h.reader.NewSelect().Table("attempts").
		ColumnExpr("bucket, count(*) AS count, min(expires_at) AS soonest").
		Where("bucket IN (?) AND expires_at > ?", bun.List(buckets), Now()).Group("bucket"), &rows)
	usage := make(map[string]Usage, len(rows))
	for _, row := range rows {
		usage[row.Bucket] = row
	}
	return usage, err
}

// Clear empties buckets.
func (t Attempts) Clear(ctx context.Context, buckets ...string) error {
	return t.h.exec(ctx, t.h.writer.NewDelete().Table("attempts").Where("bucket IN (?)", bun.List(buckets)))
}
