package storage

import (
	"context"
	"math"

	"github.com/uptrace/bun"
)

// Never is the expiry of what is kept.
const Never Instant = math.MaxInt64

// Registration is a client that registered itself, or our copy of its metadata document.
type Registration struct {
	bun.BaseModel `bun:"table:registrations,alias:r"`

	// Handle stands for the id in a path, which a URL cannot.
	Handle   string `bun:",pk"`
	ClientID string
	// Metadata is JSON: what was granted of what the client said.
	Metadata string
	// TokenHash is that of the token with which it manages its registration.
	SecretHash, TokenHash []byte
	Blocked               bool
	// FreshUntil is when a document has to be fetched again.
	FreshUntil           Instant
	CreatedAt, UpdatedAt Instant
	// UsedAt is when a user first allowed it. From then on it does not expire.
	UsedAt, ExpiresAt Instant
}

// Registrations is the table of those. Its reads leave out expired ones.
type Registrations struct{ h Handle }

// Registrations returns the table.
func (h Handle) Registrations() Registrations { return Registrations{h} }

// Put stores a registration. Of one that exists it replaces only what a document says, and puts off the expiry.
func (t Registrations) Put(ctx context.Context, row *Registration) error {
	return t.h.exec(ctx, t.h.writer.NewInsert().Model(row).On("CONFLICT (handle) DO UPDATE").
		Set("metadata = EXCLUDED.metadata, fresh_until = EXCLUDED.fresh_until, updated_at = EXCLUDED.updated_at").
		Set("expires_at = CASE WHEN r.expires_at = ?0 THEN ?0 ELSE EXCLUDED.expires_at END", Never).Returning("NULL"))
}

// ByHandle finds a registration.
func (t Registrations) ByHandle(ctx context.Context, handle string) (*Registration, error) {
	return t.one(ctx, t.h.reader.NewSelect(), handle)
}

// Lock finds a registration and holds its row until the transaction ends.
func (t Registrations) Lock(ctx context.Context, handle string) (*Registration, error) {
	return t.one(ctx, t.h.forUpdate(t.h.writer.NewSelect()), handle)
}

func (t Registrations) one(ctx context.Context, query *bun.SelectQuery, handle string) (*Registration, error) {
	row := new(Registration)
	if err := t.h.scan(ctx, query.Model(row).Where("handle = ? AND expires_at > ?", handle, Now())); err != nil {
		return nil, err
	}
	return row, nil
}

// Search returns those whose id or metadata holds a text: the newest first, of those that are kept and then of the
// rest.
func (t Registrations) Search(ctx context.Context, text string, limit int) (rows []*Registration, err error) {
	query := t.h.reader.NewSelect().Model(&rows).Where("expires_at > ?", Now())
	if text != "" {
		query.Where("replace(lower(client_id || metadata), lower(?), '') <> lower(client_id || metadata)", text)
	}
	err = t.h.scan(ctx, query.Order("expires_at DESC", "created_at DESC").Limit(int64(limit)))
	return rows, err
}

// CountKept counts those that do not expire.
func (t Registrations) CountKept(ctx context.Context) (count int64, err error) {
	err = t.h.scan(ctx, t.h.reader.NewRaw("SELECT count(*) FROM registrations WHERE expires_at = ?", Never), &count)
	return count, err
}

// KeepNewestUnused deletes the oldest of those that expire, beyond a number.
func (t Registrations) KeepNewestUnused(ctx context.Context, count int) error {
	return t.h.exec(ctx, t.h.writer.NewRaw(`DELETE FROM registrations WHERE expires_at <= (SELECT expires_at
		FROM registrations WHERE expires_at < ? ORDER BY expires_at DESC LIMIT 1 OFFSET ?)`, Never, count))
}

// Update writes the whole row.
func (t Registrations) Update(ctx context.Context, row *Registration) error {
	return t.h.change(ctx, t.h.writer.NewUpdate().Model(row).WherePK())
}

// Delete removes a registration.
func (t Registrations) Delete(ctx context.Context, handle string) error {
	return t.h.change(ctx, t.h.writer.NewDelete().Table("registrations").Where("handle = ?", handle))
}
