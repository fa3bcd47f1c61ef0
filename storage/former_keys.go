package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// FormerKey is the public half of a signing key that has left the ring. It is
// sealed, so that writing to the database does not make a key ours.
type FormerKey struct {
	bun.BaseModel `bun:"table:former_keys"`

	ID        string `bun:",pk"`
	Algorithm string
	Sealed    []byte
	ExpiresAt Instant
}

// FormerKeys is the table of former keys.
type FormerKeys struct{ h Handle }

// FormerKeys returns the table.
func (h Handle) FormerKeys() FormerKeys { return FormerKeys{h} }

// Insert stores a key.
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
	return t.h.change(ctx, t.h.writer.NewDelete().Table("former_keys").Where("id = ?", id))
}
