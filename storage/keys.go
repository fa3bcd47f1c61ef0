package storage

import (
	"context"

	"github.com/uptrace/bun"
)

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
	// TokenLifetime is the longest lifetime of any token that the key may have signed.
	TokenLifetime Millis `bun:"token_life_ms"`
	CreatedAt     Timestamp
	// ReadyAt is the time by which every verifier has had the chance to fetch the key.
	ReadyAt Timestamp
	// Requested means that a pending key becomes active as soon as it is ready.
	Requested   bool
	ActivatedAt Timestamp
	RetiredAt   Timestamp
}

type Keys struct{ h Handle }

func (h Handle) Keys() Keys { return Keys{h} }

// All returns every key, oldest first.
func (t Keys) All(ctx context.Context) (keys []*Key, err error) {
	err = t.h.scan(ctx, t.h.reader.NewSelect().Model(&keys).Order("created_at", "id"))
	return keys, err
}

func (t Keys) Insert(ctx context.Context, key *Key) error {
	return t.h.exec(ctx, t.h.writer.NewInsert().Model(key))
}

func (t Keys) Update(ctx context.Context, key *Key) error {
	return t.h.execOrNotFound(ctx, t.h.writer.NewUpdate().Model(key).WherePK())
}

func (t Keys) Delete(ctx context.Context, id string) error {
	return t.h.execOrNotFound(ctx, t.h.writer.NewDelete().Table("keys").Where("id = ?", id))
}
