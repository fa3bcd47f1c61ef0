package storage

import (
	"cmp"
	"context"
	"time"

	"github.com/uptrace/bun"
)

// disorder is how far the order of events' ids may stray from that of their
// times, through slow transactions and replicas' clocks.
const disorder = time.Minute

// search is List within the filter's reach. It walks one index, and stops where the reach ends.
func (t AuditEvents) search(ctx context.Context, filter AuditFilter) (events []*AuditEvent, next int64, err error) {
	var afterID, untilID int64
	if filter.Since != 0 {
		afterID, err = t.h.firstID(ctx,
			t.ids().Where("created_at < ?", filter.Since.Add(-disorder)).Order("created_at DESC"))
	}
	if filter.Until != 0 && err == nil {
		untilID, err = t.h.firstID(ctx,
			t.ids().Where("created_at >= ?", filter.Until.Add(disorder)).Order("created_at"))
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
		whereSet(query, "id > ?", afterID)
		whereSet(query, "id < ?", min(cmp.Or(untilID, filter.BeforeID), cmp.Or(filter.BeforeID, untilID)))
		return query.Order("id DESC")
	}
	reached := walk(t.h.reader.NewSelect().Table("audit_events")).Limit(int64(filter.Reach))
	query := t.h.reader.NewSelect().Model(&events).ModelTableExpr("(?) AS audit_event", reached)
	if err := t.h.scan(ctx, filter.narrow(query)); err != nil {
		return nil, 0, err
	}
	if events, next = cutPage(events, filter.Limit, func(event *AuditEvent) int64 { return event.ID }); next == 0 {
		next, err = t.h.endOfReach(ctx, walk(t.ids()), filter.Reach)
	}
	return events, next, err
}

func (t AuditEvents) ids() *bun.SelectQuery {
	return t.h.reader.NewSelect().Table("audit_events").Column("id")
}

// Actions returns, in order, the actions that occur. It hops through their index, where DISTINCT would read all of it.
func (t AuditEvents) Actions(ctx context.Context) (actions []string, err error) {
	err = t.h.scan(ctx, t.h.reader.NewRaw(`WITH RECURSIVE seen (name) AS (
		SELECT min(action) FROM audit_events
		UNION ALL SELECT (SELECT min(action) FROM audit_events WHERE action > name) FROM seen WHERE name IS NOT NULL
	) SELECT name FROM seen WHERE name IS NOT NULL`), &actions)
	return actions, err
}
