package storage

import (
	"strings"

	"github.com/uptrace/bun"
)

// Pulse is what background work needs to know, read in one statement.
type Pulse struct {
	// Keys changes whenever a key comes, goes or moves on in its life.
	Keys string
	// Due is the kinds of which a parcel is due.
	Due Words
	// Litter says that clean-up has something to do.
	Litter bool
}

// Interest says what to read into a Pulse.
type Interest struct {
	Kinds []string
	// Litter is nil unless it is time to look for some.
	Litter *Horizons
}

// Horizons is the arguments that SweepAudit and TotalLogins would be given now.
type Horizons struct {
	AuditBefore, TotalSince, TotalUntil Instant
}

// pulseQuery reads only the ends of indexes, and two small tables.
func pulseQuery(db bun.IDB, interest Interest) *bun.SelectQuery {
	now := Now()
	due, args := []string{"''"}, []any{}
	for _, kind := range interest.Kinds {
		due = append(due, "(SELECT kind FROM outbox WHERE kind = ? AND due_at <= ? AND expires_at > ? ORDER BY due_at LIMIT 1)")
		args = append(args, kind, now, now)
	}
	query := db.NewSelect().
		ColumnExpr(`(SELECT coalesce(string_agg(concat_ws(':', id, state, requested, ready_at, activated_at, retired_at, token_life_ms), ' ' ORDER BY id), '')
			FROM keys) AS keys`).
		ColumnExpr("concat_ws(' ', "+strings.Join(due, ", ")+") AS due", args...)
	if interest.Litter != nil {
		query.ColumnExpr("coalesce(?, false) AS litter", litter(db, now, *interest.Litter))
	}
	return query
}

// litter is the condition under which clean-up finds work. What it leaves out
// waits for a clean-up that runs for another reason.
func litter(db bun.IDB, now Instant, h Horizons) *bun.RawQuery {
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
	return db.NewRaw(strings.Join(conditions, " OR "), now, h.AuditBefore, h.TotalSince, h.TotalUntil, totalledUntil)
}
