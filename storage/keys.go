package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// KeyState is a key's place in its life cycle.
type KeyState string

// An algorithm has at most one pending and one active key.
const (
	KeyPending KeyState = "pending"
	KeyActive  KeyState = "active"
	KeyRetired KeyState = "retired"
)

// Key is a sealed signing or MAC key.
type Key struct {
	bun.BaseModel `bun:"table:keys"`

	ID        string `bun:",pk"`
	Algorithm string
	State     KeyState
	Sealed    []byte
	// TokenLife is the longest life of any token that the key may have signed.
	TokenLife Millis `bun:"token_life_ms"`
	CreatedAt Instant
	// ReadyAt is when every verifier can have seen the key.
	ReadyAt Instant
	// Requested says that a pending key is to take over once it is ready.
	Requested   bool
	ActivatedAt Instant
	RetiredAt   Instant
}

// Keys is the table of signing and MAC keys.
type Keys struct{ h Handle }

// Keys returns the table.
func (h Handle) Keys() Keys { return Keys{h} }

// All returns every key, oldest first.
func (t Keys) All(ctx context.Context) ([]*Key, error) {
	var keys []*Key
	err := t.h.scan(ctx, t.h.reader.NewSelect().Model(&keys).Order("created_at", "id"))
	return keys, err
}

// Insert stores a new key.
func (t Keys) Insert(ctx context.Context, key *Key) error {
	return t.h.exec(ctx, t.h.writer.NewInsert().Model(key))
}

// Update writes the whole row.
func (t Keys) Update(ctx context.Context, key *Key) error {
	return t.h.change(ctx, t.h.writer.NewUpdate().Model(key).WherePK())
}

// Delete destroys a key.
func (t Keys) Delete(ctx context.Context, id string) error {
	return t.h.change(ctx, t.h.writer.NewDelete().Table("keys").Where("id = ?", id))
}
