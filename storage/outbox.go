package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// OutboxMessage is a sealed message that waits to be delivered.
type OutboxMessage struct {
	bun.BaseModel `bun:"table:outbox"`

	ID   string `bun:",pk"`
	Kind string
	// Destination is empty if an older release queued the message.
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

// Insert queues messages.
func (t Outbox) Insert(ctx context.Context, rows ...*OutboxMessage) error {
	return insertRows(ctx, t.h, rows)
}

// Due returns some messages whose time has come, in the order of their destinations
// from the given one on, and for each destination oldest first.
func (t Outbox) Due(ctx context.Context, kind, from string, limit int) (rows []*OutboxMessage, err error) {
	err = t.h.scan(ctx, t.h.reader.NewSelect().Model(&rows).
		Where("kind = ?0 AND destination >= ?1 AND due_at <= ?2 AND expires_at > ?2", kind, from, Now()).
		Order("destination", "due_at").Limit(int64(limit)))
	return rows, err
}

// SaveDestination stores a message's destination.
func (t Outbox) SaveDestination(ctx context.Context, row *OutboxMessage) error {
	return t.h.exec(ctx, t.h.writer.NewUpdate().Table("outbox").Set("destination = ?", row.Destination).
		Where("id IN (?)", t.h.unlessLocked(t.ids(row.ID))))
}

// Lease takes due messages until the given time, and returns their ids and tries.
// It leaves out those that another replica took first.
func (t Outbox) Lease(ctx context.Context, ids []string, until Instant) (rows []*OutboxMessage, err error) {
	due := t.h.unlessLocked(t.ids(ids...).Where("due_at <= ?", Now()))
	err = t.h.scan(ctx, t.h.writer.NewUpdate().Table("outbox").Set("due_at = ?, tries = tries + 1", until).
		Where("id IN (?)", due).Returning("id, tries"), &rows)
	return rows, err
}

// Postpone sets the time of the next try, unless another replica has begun one since the given try.
func (t Outbox) Postpone(ctx context.Context, ids []string, try int, until Instant) error {
	return t.h.exec(ctx, t.h.writer.NewUpdate().Table("outbox").Set("due_at = ?", until).
		Where("id IN (?) AND tries = ?", bun.List(ids), try))
}

// Delete removes messages.
func (t Outbox) Delete(ctx context.Context, ids []string) error {
	return t.h.exec(ctx, t.h.writer.NewDelete().Table("outbox").Where("id IN (?)", bun.List(ids)))
}

func (t Outbox) ids(ids ...string) *bun.SelectQuery {
	return t.h.writer.NewSelect().Table("outbox").Column("id").Where("id IN (?)", bun.List(ids))
}

// CountRetried counts the messages that have failed twice or more, and stops at the limit.
func (t Outbox) CountRetried(ctx context.Context, limit int) (int64, error) {
	retried := t.h.reader.NewSelect().Table("outbox").Where("tries > 2 AND expires_at > ?", Now())
	return t.h.countUpTo(ctx, retried, limit)
}
