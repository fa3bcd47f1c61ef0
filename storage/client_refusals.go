package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// ClientRefusal records a refused request that named a client. Identical refusals share one row, which counts them.
type ClientRefusal struct {
	bun.BaseModel `bun:"table:client_refusals,alias:r"`

	ClientID  string `bun:",pk"`
	ID        string `bun:",pk"`
	Endpoint  string
	Rule      string
	Message   string
	Sent      string
	Times     int64
	LastAt    Timestamp
	ExpiresAt Timestamp
}

type ClientRefusals struct{ h Handle }

func (h Handle) ClientRefusals() ClientRefusals { return ClientRefusals{h} }

// Add stores refusals. If an identical refusal is already stored, Add increases its count.
func (t ClientRefusals) Add(ctx context.Context, refusals []ClientRefusal) error {
	return t.h.exec(ctx, t.h.writer.NewInsert().Model(&refusals).On("CONFLICT (client_id, id) DO UPDATE").
		Set("times = r.times + EXCLUDED.times, last_at = EXCLUDED.last_at, expires_at = EXCLUDED.expires_at"))
}

// KeepLatest keeps a client's count most recent refusals, and deletes the rest.
func (t ClientRefusals) KeepLatest(ctx context.Context, clientID string, count int) error {
	latest := t.h.writer.NewSelect().Table("client_refusals").Column("id").Where("client_id = ?", clientID).
		Order("last_at DESC", "id").Limit(int64(count))
	return t.h.exec(ctx, t.h.writer.NewDelete().Table("client_refusals").
		Where("client_id = ? AND id NOT IN (?)", clientID, latest))
}

// OfClient returns a client's unexpired refusals, latest first.
func (t ClientRefusals) OfClient(ctx context.Context, clientID string) (refusals []ClientRefusal, err error) {
	err = t.h.scan(ctx, t.h.reader.NewSelect().Model(&refusals).
		Where("client_id = ? AND expires_at > ?", clientID, Now()).Order("last_at DESC", "id"))
	return refusals, err
}
