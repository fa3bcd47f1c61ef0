package storage

import (
	"cmp"
	"context"
	"slices"

	"github.com/uptrace/bun"

	"github.com/latchkey/latchkey/storage/dberr"
)

// StagedDetail is an imported row that adds data to a user who is defined in another row or another file.
type StagedDetail struct {
	bun.BaseModel `bun:"table:staged_details"`

	// Owner is the key that links the detail to its user.
	Owner  string
	Line   int64
	Sealed []byte
	Used   bool
}

func (s *Staging) AddDetail(ctx context.Context, detail StagedDetail) error {
	if s.details = append(s.details, detail); len(s.details) < stagingBatch {
		return nil
	}
	return s.flush(ctx)
}

// IndexDetails must be called after the last AddDetail and before UseDetails.
func (s *Staging) IndexDetails(ctx context.Context) error {
	return cmp.Or(s.flush(ctx),
		s.h.exec(ctx, s.h.writer.NewRaw("CREATE INDEX staged_details_owner ON staged_details (owner)")),
		s.h.exec(ctx, s.h.writer.NewRaw("ANALYZE staged_details")))
}

// UseDetails returns up to limit details of the owners, sorted by line. It marks all of the owners' details as used.
func (s *Staging) UseDetails(ctx context.Context, owners []string, limit int) (details []StagedDetail, err error) {
	if len(owners) == 0 {
		return nil, nil
	}
	err = s.h.scan(ctx, s.h.reader.NewSelect().Model(&details).Where("owner IN (?)", bun.List(owners)).
		Limit(int64(limit)))
	if err != nil || len(details) == 0 {
		return nil, err
	}
	slices.SortFunc(details, func(a, b StagedDetail) int { return cmp.Compare(a.Line, b.Line) })
	return details, s.h.exec(ctx, s.h.writer.NewUpdate().Table("staged_details").Set("used = ?", true).
		Where("owner IN (?)", bun.List(owners)))
}

// EachUnusedDetail visits the line of each detail that UseDetails has not marked as used.
func (s *Staging) EachUnusedDetail(ctx context.Context, visit func(line int64)) error {
	rows, err := s.h.reader.QueryContext(ctx, "SELECT DISTINCT line FROM staged_details WHERE NOT used ORDER BY line")
	if err != nil {
		return dberr.Translate(err)
	}
	return eachRow(rows, func() error {
		var line int64
		err := rows.Scan(&line)
		if err == nil {
			visit(line)
		}
		return dberr.Translate(err)
	})
}
