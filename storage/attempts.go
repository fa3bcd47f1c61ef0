package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// Attempt is an event that counts against a rate limit until it expires.
type Attempt struct {
	bun.BaseModel `bun:"table:attempts"`

	Bucket    string
	ExpiresAt Timestamp
}

// Usage summarizes the unexpired attempts in one bucket.
type Usage struct {
	Bucket string
	Count  int
	// FirstExpiry is when the first of the attempts expires.
	FirstExpiry Timestamp `bun:"soonest"`
}

type Attempts struct{ h Handle }

func (h Handle) Attempts() Attempts { return Attempts{h} }

func (t Attempts) Add(ctx context.Context, attempts ...Attempt) error {
	return insertRows(ctx, t.h, attempts)
}

// Usage returns the usage of each bucket by name. It omits empty buckets.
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

func (t Attempts) Clear(ctx context.Context, buckets ...string) error {
	return t.h.exec(ctx, t.h.writer.NewDelete().Table("attempts").Where("bucket IN (?)", bun.List(buckets)))
}
