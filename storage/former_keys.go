package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// FormerKey is the public half of a signing key that has been removed from the key ring. It is sealed, so that someone
// who can write to the database cannot add a key that Latchkey would trust.
type FormerKey struct {
	bun.BaseModel `bun:"table:former_keys"`

	ID        string `bun:",pk"`
	Algorithm string
	Sealed    []byte
	ExpiresAt Timestamp
}

type FormerKeys struct{ h Handle }

func (h Handle) FormerKeys() FormerKeys { return FormerKeys{h} }

func (t FormerKeys) Insert(ctx context.Context, key *FormerKey) error {
	return t.h.exec(ctx, t.h.writer.NewInsert().Model(key))
}

// ByID finds a key that has not expired.
func (t FormerKeys) ByID(ctx context.Context, id string) (*FormerKey, error) {
	key := new(FormerKey)
	return key, t.h.scan(ctx, t.h.reader.NewSelect().Model(key).Where("id = ? AND expires_at > ?", id, Now()))
}

// Delete removes a key, or returns ErrNotFound.
func (t FormerKeys) Delete(ctx context.Context, id string) error {
	return t.h.execOrNotFound(ctx, t.h.writer.NewDelete().Table("former_keys").Where("id = ?", id))
}
