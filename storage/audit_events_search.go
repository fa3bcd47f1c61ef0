package storage

import (
	"cmp"
	"context"
	"time"

	"github.com/uptrace/bun"
)

// maxClockSkew is how far the order of events by ID may differ from their order by time. Slow transactions and
// differences between the replicas' clocks cause this.
const maxClockSkew = time.Minute

// search implements List for a filter that limits how many events are examined. It scans one index up to that limit,
// and applies the remaining conditions to the scanned events.
func (t AuditEvents) search(ctx context.Context, filter AuditFilter) (events []*AuditEvent, next int64, err error) {
	var afterID, untilID int64
	if filter.Since != 0 {
		afterID, err = t.h.firstID(ctx,
			t.ids().Where("created_at < ?", filter.Since.Add(-maxClockSkew)).Order("created_at DESC"))
	}
	if filter.Until != 0 && err == nil {
		untilID, err = t.h.firstID(ctx,
			t.ids().Where("created_at >= ?", filter.Until.Add(maxClockSkew)).Order("created_at"))
	}
	if err != nil {
		return nil, 0, err
	}
	walk := func(query *bun.SelectQuery) *bun.SelectQuery {
		switch {
		case filter.UserID != 0:
			query.Where("user_id = ?", filter.UserID)
		case filter.ActorID != 0:
			query.Where("actor_id = ?", filter.ActorID)
		case filter.Action != "":
			query.Where("action = ?", filter.Action)
		}
		whereIfSet(query, "id > ?", afterID)
		whereIfSet(query, "id < ?", min(cmp.Or(untilID, filter.BeforeID), cmp.Or(filter.BeforeID, untilID)))
		return query.Order("id DESC")
	}
	scanned := walk(t.h.reader.NewSelect().Table("audit_events")).Limit(int64(filter.Reach))
	query := t.h.reader.NewSelect().Model(&events).ModelTableExpr("(?) AS audit_event", scanned)
	if err := t.h.scan(ctx, filter.apply(query)); err != nil {
		return nil, 0, err
	}
	if events, next = cutPage(events, filter.Limit, func(event *AuditEvent) int64 { return event.ID }); next == 0 {
		next, err = t.h.endOfScan(ctx, walk(t.ids()), filter.Reach)
	}
	return events, next, err
}

func (t AuditEvents) ids() *bun.SelectQuery {
	return t.h.reader.NewSelect().Table("audit_events").Column("id")
}

// Actions returns the distinct actions in the log, sorted. The query jumps from one action to the next in the index,
// whereas DISTINCT would read the whole index.
func (t AuditEvents) Actions(ctx context.Context) (actions []string, err error) {
	err = t.h.scan(ctx, t.h.reader.NewRaw(`WITH RECURSIVE seen (name) AS (
		SELECT min(action) FROM audit_events
		UNION ALL SELECT (SELECT min(action) FROM audit_events WHERE action > name) FROM seen WHERE name IS NOT NULL
	) SELECT name FROM seen WHERE name IS NOT NULL`), &actions)
	return actions, err
}
