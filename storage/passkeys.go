package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// Passkey is a user's WebAuthn credential.
type Passkey struct {
	bun.BaseModel `bun:"table:passkeys"`

	// ID is a hash of the WebAuthn credential ID, which itself may be a kilobyte long.
	ID     string `bun:",pk"`
	UserID int64
	Name   string
	// Credential is the public key and the signature counter, as JSON.
	Credential string
	CreatedAt  Timestamp
	LastUsedAt Timestamp
}

// Passkeys is the table of passkeys. Lock the user before you write to it.
type Passkeys struct{ h Handle }

func (h Handle) Passkeys() Passkeys { return Passkeys{h} }

// Insert stores a passkey, or returns ErrDuplicate.
func (t Passkeys) Insert(ctx context.Context, passkey *Passkey) error {
	return t.h.exec(ctx, t.h.writer.NewInsert().Model(passkey))
}

func (t Passkeys) Get(ctx context.Context, userID int64, id string) (*Passkey, error) {
	passkey := new(Passkey)
	return passkey, t.h.scan(ctx, t.h.reader.NewSelect().Model(passkey).Where("id = ? AND user_id = ?", id, userID))
}

// OfUser returns a user's passkeys, oldest first.
func (t Passkeys) OfUser(ctx context.Context, userID int64) (passkeys []*Passkey, err error) {
	err = t.h.scan(ctx, t.h.reader.NewSelect().Model(&passkeys).Where("user_id = ?", userID).Order("created_at", "id"))
	return passkeys, err
}

func (t Passkeys) Update(ctx context.Context, passkey *Passkey, columns ...string) error {
	return t.h.execOrNotFound(ctx, t.h.writer.NewUpdate().Model(passkey).Column(columns...).WherePK())
}

// Delete removes one of a user's passkeys, or returns ErrNotFound.
func (t Passkeys) Delete(ctx context.Context, userID int64, id string) error {
	return t.h.execOrNotFound(ctx, t.h.writer.NewDelete().Table("passkeys").Where("id = ? AND user_id = ?", id, userID))
}
