package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// SealingKey is a key that seals stored secrets. The key itself is encrypted with the operator's secret.
type SealingKey struct {
	bun.BaseModel `bun:"table:sealing_keys"`

	ID        int64 `bun:",pk"`
	Wrapped   []byte
	CreatedAt Timestamp
}

type SealingKeys struct{ h Handle }

func (h Handle) SealingKeys() SealingKeys { return SealingKeys{h} }

// All returns every sealing key, oldest first.
func (t SealingKeys) All(ctx context.Context) (keys []*SealingKey, err error) {
	err = t.h.scan(ctx, t.h.reader.NewSelect().Model(&keys).Order("id"))
	return keys, err
}

func (t SealingKeys) Insert(ctx context.Context, key *SealingKey) error {
	return t.h.exec(ctx, t.h.writer.NewInsert().Model(key))
}

func (t SealingKeys) Update(ctx context.Context, key *SealingKey) error {
	return t.h.execOrNotFound(ctx, t.h.writer.NewUpdate().Model(key).WherePK())
}
