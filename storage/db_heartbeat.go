package storage

import (
	"strings"

	"github.com/uptrace/bun"
)

// Heartbeat is what background work needs to know, read in one statement.
type Heartbeat struct {
	// Keys changes whenever a key comes, goes or moves on in its life.
	Keys string
	// Due is the kinds of which a message is due.
	Due Words
	// CleanUp says that clean-up has something to do.
	CleanUp bool
}

// HeartbeatQuery says what to read into a Heartbeat.
type HeartbeatQuery struct {
	Kinds []string
	// CleanUp is nil unless it is time to look for some.
	CleanUp *Cutoffs
}

// Cutoffs is the arguments that SweepAudit and TotalLogins would be given now.
type Cutoffs struct {
	AuditBefore, TotalSince, TotalUntil Instant
}

// heartbeatQuery reads only the ends of indexes, and two small tables.
func (q HeartbeatQuery) build(db bun.IDB) *bun.SelectQuery {
	now := Now()
	due, args := []string{"''"}, []any{}
	for _, kind := range q.Kinds {
		due = append(
			due, "(SELECT kind FROM outbox WHERE kind = ? AND due_at <= ? AND expires_at > ? ORDER BY due_at LIMIT 1)")
		args = append(args, kind, now, now)
	}
	query := db.NewSelect().
		ColumnExpr(`(SELECT coalesce(string_agg(concat_ws(':', id, state, requested, ready_at, activated_at, retired_at, token_life_ms), ' ' ORDER BY id), '')
			FROM keys) AS keys`).
		ColumnExpr("concat_ws(' ', "+strings.Join(due, ", ")+") AS due", args...)
	if q.CleanUp != nil {
		query.ColumnExpr("coalesce(?, false) AS clean_up", cleanUpDue(db, now, *q.CleanUp))
	}
	return query
}

// cleanUpDue is the condition under which clean-up finds work. What it leaves out
// waits for a clean-up that runs for another reason.
func cleanUpDue(db bun.IDB, now Instant, c Cutoffs) *bun.RawQuery {
	conditions := []string{
		"(SELECT min(sweep_at) FROM sessions) <= ?0",
		"(SELECT min(created_at) FROM audit_events) <= ?1",
		`(SELECT min(created_at) FROM audit_events WHERE created_at >=
			(SELECT CASE WHEN value > ?2 THEN value ELSE ?2 END FROM counters WHERE name = ?4)) < ?3`,
		"EXISTS (SELECT 1 FROM clients WHERE deleted_at <> 0 AND NOT purged)",
	}
	for _, t := range expiring {
		conditions = append(conditions, "(SELECT min(expires_at) FROM "+t.table+") <= ?0")
	}
	return db.NewRaw(strings.Join(conditions, " OR "), now, c.AuditBefore, c.TotalSince, c.TotalUntil, totalledUntil)
}
