package storage

import (
	"context"
	"math"

	"github.com/uptrace/bun"
)

// Never is the expiry of a row that does not expire.
const Never Timestamp = math.MaxInt64

// Registration is a client that registered itself, or a cached copy of a client's metadata document.
type Registration struct {
	bun.BaseModel `bun:"table:registrations,alias:r"`

	// Handle identifies the client in URL paths. The client ID cannot, because it may itself be a URL.
	Handle   string `bun:",pk"`
	ClientID string
	// Metadata is the part of the client's requested metadata that Latchkey accepted, as JSON.
	Metadata string
	// TokenHash is the hash of the registration access token, with which the client manages its registration.
	SecretHash, TokenHash []byte
	Blocked               bool
	// FreshUntil is when a metadata document must be fetched again.
	FreshUntil           Timestamp
	CreatedAt, UpdatedAt Timestamp
	// UsedAt is when a user first authorized the client. From then on the registration does not expire.
	UsedAt, ExpiresAt Timestamp
}

// Registrations is the table of registrations. Its reads omit expired rows.
type Registrations struct{ h Handle }

func (h Handle) Registrations() Registrations { return Registrations{h} }

// Put stores a registration. For an existing one, it updates only the metadata, its timestamps and the expiry.
func (t Registrations) Put(ctx context.Context, row *Registration) error {
	return t.h.exec(ctx, t.h.writer.NewInsert().Model(row).On("CONFLICT (handle) DO UPDATE").
		Set("metadata = EXCLUDED.metadata, fresh_until = EXCLUDED.fresh_until, updated_at = EXCLUDED.updated_at").
		Set("expires_at = CASE WHEN r.expires_at = ?0 THEN ?0 ELSE EXCLUDED.expires_at END", Never).Returning("NULL"))
}

func (t Registrations) ByHandle(ctx context.Context, handle string) (*Registration, error) {
	return t.one(ctx, t.h.reader.NewSelect(), handle)
}

// Lock reads a registration and locks its row.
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

// Search returns the registrations whose client ID or metadata contains the text, ignoring case. Permanent
// registrations come first, and within each group the newest come first.
func (t Registrations) Search(ctx context.Context, text string, limit int) (rows []*Registration, err error) {
	query := t.h.reader.NewSelect().Model(&rows).Where("expires_at > ?", Now())
	if text != "" {
		query.Where("replace(lower(client_id || metadata), lower(?), '') <> lower(client_id || metadata)", text)
	}
	err = t.h.scan(ctx, query.Order("expires_at DESC", "created_at DESC").Limit(int64(limit)))
	return rows, err
}

// CountPermanent counts the registrations that do not expire.
func (t Registrations) CountPermanent(ctx context.Context) (count int64, err error) {
	err = t.h.scan(ctx, t.h.reader.NewRaw("SELECT count(*) FROM registrations WHERE expires_at = ?", Never), &count)
	return count, err
}

// KeepNewestUnused keeps the newest count of the unused registrations, and deletes the other unused ones.
func (t Registrations) KeepNewestUnused(ctx context.Context, count int) error {
	return t.h.exec(ctx, t.h.writer.NewRaw(`DELETE FROM registrations WHERE expires_at <= (SELECT expires_at
		FROM registrations WHERE expires_at < ? ORDER BY expires_at DESC LIMIT 1 OFFSET ?)`, Never, count))
}

func (t Registrations) Update(ctx context.Context, row *Registration) error {
	return t.h.execOrNotFound(ctx, t.h.writer.NewUpdate().Model(row).WherePK())
}

func (t Registrations) Delete(ctx context.Context, handle string) error {
	return t.h.execOrNotFound(ctx, t.h.writer.NewDelete().Table("registrations").Where("handle = ?", handle))
}
