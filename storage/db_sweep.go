package storage

import (
	"context"
	"slices"
	"strings"

	"github.com/uptrace/bun"
)

// sweepBatch is how many rows one clean-up transaction or one bulk insert handles. It keeps them short.
const sweepBatch = 500

// expiring lists the tables whose rows are deleted when their expires_at has passed.
var expiring = []struct{ table, key string }{
	{"revocations", "kind, id"},
	{"api_keys", "id"},
	{"attempts", "id"},
	{"known_addresses", "user_id, network"},
	{"known_browsers", "browser_id, user_id"},
	{"former_keys", "id"},
	{"exchanges", "id"},
	{"registrations", "handle"},
	{"spent_proofs", "id"},
	{"client_refusals", "client_id, id"},
	{"invitations", "id"},
	{"links", "hash"},
	{"org_invitations", "id"},
	{"outbox", "id"},
	{"scim_requests", "id"},
	{"tickets", "hash"},
	{"upstream_sessions", "id"},
	{"webhook_deliveries", "id"},
}

// Sweep deletes all rows that have expired by now, in small batches. Several replicas may sweep at the same time. If
// you add work here other than a table in expiring, add a condition for it to cleanUpDue.
func (db *DB) Sweep(ctx context.Context, now Timestamp) error {
	due, err := db.withExpiredRows(ctx, now)
	if err != nil {
		return err
	}
	err = db.inBatches(ctx, func(ctx context.Context, tx Handle) (int64, error) {
		return tx.Sessions().sweep(ctx, now, sweepBatch)
	})
	if err != nil {
		return err
	}
	if err := db.PurgeClients(ctx, now); err != nil {
		return err
	}
	for _, t := range expiring {
		if !slices.Contains(due, t.table) {
			continue
		}
		err := db.inBatches(ctx, func(ctx context.Context, tx Handle) (int64, error) {
			return tx.deleteBatch(ctx, t.table, t.key, "expires_at", now)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// withExpiredRows returns the names of the tables in expiring that have expired rows. It takes one statement.
func (h Handle) withExpiredRows(ctx context.Context, now Timestamp) (tables []string, err error) {
	queries := make([]string, len(expiring))
	for i, t := range expiring {
		queries[i] = "SELECT '" + t.table + "' WHERE (SELECT min(expires_at) FROM " + t.table + ") <= ?0"
	}
	err = h.scan(ctx, h.reader.NewRaw(strings.Join(queries, " UNION ALL "), now), &tables)
	return tables, err
}

// deleteBatch deletes up to sweepBatch rows in which the column is at or before the given time.
func (h Handle) deleteBatch(ctx context.Context, table, key, column string, until Timestamp) (int64, error) {
	due := h.forUpdateSkipLocked(h.writer.NewSelect().Table(table).ColumnExpr(key).
		Where("? <= ?", bun.Ident(column), until).Limit(sweepBatch))
	return h.execCount(ctx, h.writer.NewDelete().Table(table).Where("(?) IN (?)", bun.Safe(key), due))
}

// inBatches repeats a transaction until it handles fewer than sweepBatch rows.
func (db *DB) inBatches(ctx context.Context, batch func(context.Context, Handle) (int64, error)) error {
	for ctx.Err() == nil {
		var handled int64
		err := db.InTx(ctx, func(ctx context.Context, tx Handle) (err error) {
			handled, err = batch(ctx, tx)
			return err
		})
		if err != nil || handled < sweepBatch {
			return err
		}
	}
	return ctx.Err()
}
