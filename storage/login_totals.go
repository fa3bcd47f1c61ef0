package storage

import (
	"context"
	"errors"
	"time"

	"github.com/uptrace/bun"
)

const (
	// totalledUntil holds the time before which every login has been added to login_totals.
	totalledUntil Counter = "logins_totalled_until"
	// totalsBatch is the largest number of audit events that one statement adds up.
	totalsBatch = 20_000

	hourMicros = Timestamp(time.Hour / time.Microsecond)
	// hourlyTotals adds up, by hour, the events that a subquery selects.
	hourlyTotals = `SELECT created_at - created_at % ? AS hour,
		count(CASE WHEN action = 'login.succeeded' THEN 1 END) AS succeeded,
		count(CASE WHEN action = 'login.failed' THEN 1 END) AS failed,
		count(*) AS events FROM (?) AS e GROUP BY 1`
)

// LoginTotal counts logins in one hour. It may cover only part of that hour's logins.
type LoginTotal struct {
	Hour              Timestamp
	Succeeded, Failed int64
	// Events is how many audit events the query read to compute this total. It is 0 for a stored total.
	Events int64
}

func (h Handle) eventsByTime() *bun.SelectQuery {
	return h.reader.NewSelect().Table("audit_events").Column("created_at").Order("created_at")
}

// LoginTotals returns the stored totals from the hour since onwards, and also totals for the events that TotalLogins
// has not yet processed. The same hour can therefore appear twice. If the unprocessed events fill a whole batch, some
// may be missing, and complete is false.
func (h Handle) LoginTotals(ctx context.Context, since Timestamp) (totals []LoginTotal, complete bool, err error) {
	// This is a single statement, so that a batch which commits at the same time is counted exactly once.
	rest := h.eventsByTime().Column("action").Limit(totalsBatch).
		Where("created_at >= (SELECT CASE WHEN value > ?0 THEN value ELSE ?0 END FROM counters WHERE name = ?1)",
			since, totalledUntil)
	err = h.scan(ctx, h.reader.NewRaw(
		"SELECT hour, succeeded, failed, 0 AS events FROM login_totals WHERE hour >= ? UNION ALL "+hourlyTotals,
		since, hourMicros, rest), &totals)
	var read int64
	for _, total := range totals {
		read += total.Events
	}
	return totals, read < totalsBatch, err
}

// TotalLogins adds the logins between since and until to the stored totals, and deletes the totals before since. It
// never adds a login twice, even if several replicas run it at the same time.
func (db *DB) TotalLogins(ctx context.Context, since, until Timestamp) error {
	for more := true; more; {
		if err := ctx.Err(); err != nil {
			return err
		}
		var err error
		if more, err = db.totalBatch(ctx, since, until); err != nil {
			return err
		}
	}
	return db.exec(ctx, db.writer.NewRaw("DELETE FROM login_totals WHERE hour < ?", since))
}

// totalBatch reads the events before it begins its transaction, so that it does not block logins on SQLite.
func (db *DB) totalBatch(ctx context.Context, since, until Timestamp) (more bool, err error) {
	mark, err := db.Counters().Get(ctx, totalledUntil)
	if err != nil {
		return false, err
	}
	from, end := max(since, Timestamp(mark)), until
	err = db.scan(ctx, db.eventsByTime().Where("created_at > ? AND created_at < ?", from, until).
		Offset(totalsBatch).Limit(1), &end)
	if err != nil && !errors.Is(err, ErrNotFound) {
		return false, err
	}
	var totals []LoginTotal
	batch := db.eventsByTime().Column("action").Where("created_at >= ? AND created_at < ?", from, end)
	if err := db.scan(ctx, db.reader.NewRaw(hourlyTotals, hourMicros, batch), &totals); err != nil || len(totals) == 0 {
		return false, err
	}
	return end < until, db.InTx(ctx, func(ctx context.Context, tx Handle) error {
		claimed, err := tx.execCount(ctx,
			tx.writer.NewRaw("UPDATE counters SET value = ? WHERE name = ? AND value = ?", end, totalledUntil, mark))
		if err != nil || claimed == 0 {
			return err
		}
		for _, total := range totals {
			err := tx.exec(ctx, tx.writer.NewRaw(`INSERT INTO login_totals AS t (hour, succeeded, failed) VALUES (?, ?, ?)
				ON CONFLICT (hour) DO UPDATE SET succeeded = t.succeeded + excluded.succeeded, failed = t.failed + excluded.failed`,
				total.Hour, total.Succeeded, total.Failed))
			if err != nil {
				return err
			}
		}
		return nil
	})
}
