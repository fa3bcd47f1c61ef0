package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// Parcel is a sealed message that waits to be delivered.
type Parcel struct {
	bun.BaseModel `bun:"table:outbox"`

	ID        string `bun:",pk"`
	Kind      string
	Sealed    []byte
	Tries     int
	DueAt     Instant
	ExpiresAt Instant
}

// Outbox is the table of undelivered messages.
type Outbox struct{ h Handle }

// Outbox returns the table.
func (h Handle) Outbox() Outbox { return Outbox{h} }

// Insert queues a parcel.
func (t Outbox) Insert(ctx context.Context, parcel *Parcel) error {
	return t.h.exec(ctx, t.h.writer.NewInsert().Model(parcel))
}

// Due returns the ids of some parcels whose time has come, oldest first.
func (t Outbox) Due(ctx context.Context, kind string, limit int) (ids []string, err error) {
	err = t.h.scan(ctx, t.h.reader.NewSelect().Table("outbox").Column("id").
		Where("kind = ?0 AND due_at <= ?1 AND expires_at > ?1", kind, Now()).Order("due_at").Limit(int64(limit)), &ids)
	return ids, err
}

// Lease takes a due parcel until the given time. It returns ErrNotFound if
// another replica was first.
func (t Outbox) Lease(ctx context.Context, id string, until Instant) (*Parcel, error) {
	parcel := new(Parcel)
	return parcel, t.h.scan(ctx, t.h.writer.NewUpdate().Model(parcel).Set("due_at = ?, tries = tries + 1", until).
		Where("id = ? AND due_at <= ?", id, Now()).Returning("*"))
}

// Postpone sets the time of a parcel's next try.
func (t Outbox) Postpone(ctx context.Context, id string, until Instant) error {
	return t.h.exec(ctx, t.h.writer.NewUpdate().Table("outbox").Set("due_at = ?", until).Where("id = ?", id))
}

// Delete removes a parcel.
func (t Outbox) Delete(ctx context.Context, id string) error {
	return t.h.exec(ctx, t.h.writer.NewDelete().Table("outbox").Where("id = ?", id))
}
