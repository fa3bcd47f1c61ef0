package storage

import (
	"context"
	"reflect"

	"github.com/uptrace/bun"
)

// secrets holds the queries that all tables of one-time secrets share. A Row must have the columns hash and expires_at.
// A row is looked up by the hash of its secret until it expires, and only one caller can consume it.
//
// Store every new kind of secret as a [Ticket]. Mailed links and invitations keep their own tables, because replicas of
// the last release use those tables during an upgrade, and must be able to cancel a link that a new replica mailed.
type secrets[Row any] struct{ h Handle }

// notExpired takes the current time as $2. The "+ 0" keeps the planner off the index on expires_at.
const notExpired = "expires_at + 0 > $2"

// Insert stores one or more rows. It skips any duplicate and then returns ErrDuplicate; the transaction stays usable.
func (t secrets[Row]) Insert(ctx context.Context, rows ...*Row) error {
	added, err := t.h.execCount(ctx, t.h.writer.NewInsert().Model(&rows).On("CONFLICT DO NOTHING").Returning("NULL"))
	if err == nil && added < int64(len(rows)) {
		return ErrDuplicate
	}
	return err
}

// ByHash finds the row of an unexpired secret. Inside a transaction it also locks the row.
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
