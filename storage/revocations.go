package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// RevocationKind says what a revocation's id names.
type RevocationKind string

// RevokedToken names one access token by its jti.
const RevokedToken RevocationKind = "token"

// Revocation refuses tokens that would otherwise be good until ExpiresAt.
type Revocation struct {
	bun.BaseModel `bun:"table:revocations"`

	Kind      RevocationKind `bun:",pk"`
	ID        string         `bun:",pk"`
	ExpiresAt Instant
}

// Revocations is the table of revoked tokens.
type Revocations struct{ h Handle }

// Revocations returns the table.
func (h Handle) Revocations() Revocations { return Revocations{h} }

// Add records a revocation and reports whether it is new.
func (t Revocations) Add(ctx context.Context, revocation Revocation) (bool, error) {
	added, err := t.h.count(ctx, t.h.writer.NewInsert().Model(&revocation).On("CONFLICT DO NOTHING"))
	return added == 1, err
}

// Has reports whether something is revoked.
func (t Revocations) Has(ctx context.Context, kind RevocationKind, id string) (revoked bool, err error) {
	err = t.h.scan(ctx, t.h.reader.NewRaw("SELECT EXISTS (SELECT 1 FROM revocations WHERE kind = ? AND id = ?)", kind, id), &revoked)
	return revoked, err
}
