package storage

import (
	"context"
	"errors"
	"time"

	"github.com/uptrace/bun"
)

const (
	// totalledUntil is the time before which every login is in login_totals.
	totalledUntil Counter = "logins_totalled_until"
	// TallyBatch is the most audit events that one statement adds up.
	TallyBatch = 20_000

	hourMicros = Instant(time.Hour / time.Microsecond)
	// tally adds up, by hour, the events that a query selects.
	tally = `SELECT created_at - created_at % ? AS hour,
		count(CASE WHEN action = 'login.succeeded' THEN 1 END) AS succeeded,
		count(CASE WHEN action = 'login.failed' THEN 1 END) AS failed,
		count(*) AS events FROM (?) AS e GROUP BY 1`
)

// LoginTotal is some of the logins of one hour.
type LoginTotal struct {
	Hour              Instant
	Succeeded, Failed int64
	// Events is how many audit events were read for it just now.
	Events int64
}

func (h Handle) eventsByTime() *bun.SelectQuery {
	return h.reader.NewSelect().Table("audit_events").Column("created_at").Order("created_at")
}

// LoginTotals returns the stored totals from an hour on, and those of the events
// that TotalLogins has not reached. An hour can therefore come twice. The answer
// is not complete if there are more such events than one batch.
func (h Handle) LoginTotals(ctx context.Context, since Instant) (totals []LoginTotal, complete bool, err error) {
	// One statement, so that a batch which commits meanwhile is counted once.
	rest := h.eventsByTime().Column("action").Limit(TallyBatch).
		Where("created_at >= (SELECT CASE WHEN value > ?0 THEN value ELSE ?0 END FROM counters WHERE name = ?1)", since,
			totalledUntil)
	err = h.scan(ctx, h.reader.NewRaw(
		"SELECT hour, succeeded, failed, 0 AS events FROM login_totals WHERE hour >= ? UNION ALL "+tally, since,
		hourMicros, rest), &totals)
	var read int64
	for _, total := range totals {
		read += total.Events
	}
	return totals, read < TallyBatch, err
}

// TotalLogins adds the logins between two times to the totals, unless they are
// there already, and drops older totals. Replicas may do so at the same time.
func (db *DB) TotalLogins(ctx context.Context, since, until Instant) error {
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

// totalBatch reads before its transaction, so that on SQLite it holds up no login.
func (db *DB) totalBatch(ctx context.Context, since, until Instant) (more bool, err error) {
	mark, err := db.Counters().Get(ctx, totalledUntil)
	if err != nil {
		return false, err
	}
	from, end := max(since, Instant(mark)), until
	err = db.scan(ctx, db.eventsByTime().Where("created_at > ? AND created_at < ?", from, until).Offset(TallyBatch).
		Limit(1), &end)
	if err != nil && !errors.Is(err, ErrNotFound) {
		return false, err
	}
	var totals []LoginTotal
	batch := db.eventsByTime().Column("action").Where("created_at >= ? AND created_at < ?", from, end)
	if err := db.scan(ctx, db.reader.NewRaw(tally, hourMicros, batch), &totals); err != nil || len(totals) == 0 {
		return false, err
	}
	return end < until, db.InTx(ctx, func(ctx context.Context, tx Handle) error {
		won, err := tx.count(ctx, tx.writer.NewRaw("UPDATE counters SET value = ? WHERE name = ? AND value = ?", end,
			totalledUntil, mark))
		if err != nil || won == 0 {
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
