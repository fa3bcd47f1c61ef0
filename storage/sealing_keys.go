package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// SealingKey is a key that seals stored secrets, itself wrapped under the
// operator's secret.
type SealingKey struct {
	bun.BaseModel `bun:"table:sealing_keys"`

	ID        int64 `bun:",pk"`
	Wrapped   []byte
	CreatedAt Instant
}

// SealingKeys is the table of sealing keys.
type SealingKeys struct{ h Handle }

// SealingKeys returns the table.
func (h Handle) SealingKeys() SealingKeys { return SealingKeys{h} }

// All returns every sealing key, oldest first.
func (t SealingKeys) All(ctx context.Context) ([]*SealingKey, error) {
	var keys []*SealingKey
	err := t.h.scan(ctx, t.h.reader.NewSelect().Model(&keys).Order("id"))
	return keys, err
}

// Insert stores a new sealing key.
func (t SealingKeys) Insert(ctx context.Context, key *SealingKey) error {
	return t.h.exec(ctx, t.h.writer.NewInsert().Model(key))
}

// Update writes the whole row.
func (t SealingKeys) Update(ctx context.Context, key *SealingKey) error {
	return t.h.change(ctx, t.h.writer.NewUpdate().Model(key).WherePK())
}
