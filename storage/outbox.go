package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// Parcel is a sealed message that waits to be delivered.
type Parcel struct {
	bun.BaseModel `bun:"table:outbox"`

	ID   string `bun:",pk"`
	Kind string
	// Destination is empty if an older release queued the parcel.
	Destination string
	Sealed      []byte
	Tries       int
	DueAt       Instant
	ExpiresAt   Instant
}

// Outbox is the table of undelivered messages.
type Outbox struct{ h Handle }

// Outbox returns the table.
func (h Handle) Outbox() Outbox { return Outbox{h} }

// Insert queues a parcel.
func (t Outbox) Insert(ctx context.Context, parcel *Parcel) error {
	return t.h.exec(ctx, t.h.writer.NewInsert().Model(parcel))
}

// Due returns some parcels whose time has come, in the order of their destinations
// from the given one on, and for each destination oldest first.
func (t Outbox) Due(ctx context.Context, kind, from string, limit int) (parcels []*Parcel, err error) {
	err = t.h.scan(ctx, t.h.reader.NewSelect().Model(&parcels).
		Where("kind = ?0 AND destination >= ?1 AND due_at <= ?2 AND expires_at > ?2", kind, from, Now()).
		Order("destination", "due_at").Limit(int64(limit)))
	return parcels, err
}

// SaveDestination stores a parcel's destination.
func (t Outbox) SaveDestination(ctx context.Context, parcel *Parcel) error {
	return t.h.exec(ctx, t.h.writer.NewUpdate().Table("outbox").Set("destination = ?", parcel.Destination).
		Where("id IN (?)", t.h.unlessLocked(t.ids(parcel.ID))))
}

// Lease takes due parcels until the given time, and returns their ids and tries.
// It leaves out those that another replica took first.
func (t Outbox) Lease(ctx context.Context, ids []string, until Instant) (parcels []*Parcel, err error) {
	due := t.h.unlessLocked(t.ids(ids...).Where("due_at <= ?", Now()))
	err = t.h.scan(ctx, t.h.writer.NewUpdate().Table("outbox").Set("due_at = ?, tries = tries + 1", until).
		Where("id IN (?)", due).Returning("id, tries"), &parcels)
	return parcels, err
}

// Postpone sets the time of the next try, unless another replica has begun one since the given try.
func (t Outbox) Postpone(ctx context.Context, ids []string, try int, until Instant) error {
	return t.h.exec(ctx, t.h.writer.NewUpdate().Table("outbox").Set("due_at = ?", until).
		Where("id IN (?) AND tries = ?", bun.List(ids), try))
}

// Delete removes parcels.
func (t Outbox) Delete(ctx context.Context, ids []string) error {
	return t.h.exec(ctx, t.h.writer.NewDelete().Table("outbox").Where("id IN (?)", bun.List(ids)))
}

func (t Outbox) ids(ids ...string) *bun.SelectQuery {
	return t.h.writer.NewSelect().Table("outbox").Column("id").Where("id IN (?)", bun.List(ids))
}
