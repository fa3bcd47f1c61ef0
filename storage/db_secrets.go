package storage

import (
	"context"
	"reflect"

	"github.com/uptrace/bun"
)

// secrets is the store of one-time secrets. A Row has the columns hash and expires_at: it is found by the hash of its
// secret until it expires, and exactly one caller can consume it.
//
// Every new kind of secret is a [Ticket]. Mailed links and invitations keep their own tables, because replicas of the
// last release use those during an upgrade. Such a replica must be able to cancel a link that a new replica has mailed.
type secrets[Row any] struct{ h Handle }

// "+ 0" keeps the query planners off the index on expires_at.
const notExpired = "expires_at + 0 > $2"

// Insert stores one or more rows. It skips duplicates and returns ErrDuplicate, without aborting the transaction.
func (t secrets[Row]) Insert(ctx context.Context, rows ...*Row) error {
	added, err := t.h.execCount(ctx, t.h.writer.NewInsert().Model(&rows).On("CONFLICT DO NOTHING").Returning("NULL"))
	if err == nil && added < int64(len(rows)) {
		return ErrDuplicate
	}
	return err
}

// ByHash finds a secret's row. Inside a transaction it locks the row.
func (t secrets[Row]) ByHash(ctx context.Context, hash string) (*Row, error) {
	return t.by(ctx, "hash", hash)
}

func (t secrets[Row]) by(ctx context.Context, column, key string) (*Row, error) {
	name := reflect.TypeFor[Row]().Name() + " by " + column
	if t.h.tx != nil {
		name = "locked " + name
	}
	return preparedRow(ctx, t.h, name, func(row *Row) *bun.SelectQuery {
		query := t.h.reader.NewSelect().Model(row).Where(column + " = $1").Where(notExpired)
		if t.h.tx != nil {
			return t.h.forUpdate(query)
		}
		return query
	}, key, int64(Now()))
}

// Consume deletes a secret's row. It returns ErrNotFound if the secret has expired or someone else has consumed it.
func (t secrets[Row]) Consume(ctx context.Context, hash string) error {
	return t.h.execOrNotFound(ctx, t.h.writer.NewDelete().Model((*Row)(nil)).
		Where("hash = ? AND expires_at + 0 > ?", hash, Now()))
}
