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
	DueAt       Timestamp
	ExpiresAt   Timestamp
}

type Outbox struct{ h Handle }

func (h Handle) Outbox() Outbox { return Outbox{h} }

func (t Outbox) Insert(ctx context.Context, rows ...*OutboxMessage) error {
	return insertRows(ctx, t.h, rows)
}

// Due returns up to limit messages that are due. They are sorted by destination, starting with the destination from,
// and then by due time.
func (t Outbox) Due(ctx context.Context, kind, from string, limit int) (rows []*OutboxMessage, err error) {
	err = t.h.scan(ctx, t.h.reader.NewSelect().Model(&rows).
		Where("kind = ?0 AND destination >= ?1 AND due_at <= ?2 AND expires_at > ?2", kind, from, Now()).
		Order("destination", "due_at").Limit(int64(limit)))
	return rows, err
}

// SaveDestination stores a message's destination, unless another transaction has locked the message.
func (t Outbox) SaveDestination(ctx context.Context, row *OutboxMessage) error {
	return t.h.exec(ctx, t.h.writer.NewUpdate().Table("outbox").Set("destination = ?", row.Destination).
		Where("id IN (?)", t.h.forUpdateSkipLocked(t.ids(row.ID))))
}

// Lease reserves due messages until the given time, and counts a try for each. It omits the messages that another
// replica leased first. Only ID and Tries are set in the result.
func (t Outbox) Lease(ctx context.Context, ids []string, until Timestamp) (rows []*OutboxMessage, err error) {
	due := t.h.forUpdateSkipLocked(t.ids(ids...).Where("due_at <= ?", Now()))
	err = t.h.scan(ctx, t.h.writer.NewUpdate().Table("outbox").Set("due_at = ?, tries = tries + 1", until).
		Where("id IN (?)", due).Returning("id, tries"), &rows)
	return rows, err
}

// Postpone sets the time of the next try. It skips a message whose Tries is no longer try, because another replica has
// then begun a new try.
func (t Outbox) Postpone(ctx context.Context, ids []string, try int, until Timestamp) error {
	return t.h.exec(ctx, t.h.writer.NewUpdate().Table("outbox").Set("due_at = ?", until).
		Where("id IN (?) AND tries = ?", bun.List(ids), try))
}

func (t Outbox) Delete(ctx context.Context, ids []string) error {
	return t.h.exec(ctx, t.h.writer.NewDelete().Table("outbox").Where("id IN (?)", bun.List(ids)))
}

func (t Outbox) ids(ids ...string) *bun.SelectQuery {
	return t.h.writer.NewSelect().Table("outbox").Column("id").Where("id IN (?)", bun.List(ids))
}

// CountRetried counts the messages that have failed at least twice, and stops counting at the limit.
func (t Outbox) CountRetried(ctx context.Context, limit int) (int64, error) {
	retried := t.h.reader.NewSelect().Table("outbox").Where("tries > 2 AND expires_at > ?", Now())
	return t.h.countUpTo(ctx, retried, limit)
}
