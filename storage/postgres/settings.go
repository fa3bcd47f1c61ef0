package postgres

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
)

// LockTimeout is how long a statement waits for a lock before Postgres cancels it. The caller then gives its connection
// back and tries again later. The locks of a healthy server are held for a few milliseconds.
const LockTimeout = 50 * time.Millisecond

// plannerSettings are set on every connection that does not go through a pooler. A prepared plan stays in use while the
// tables grow, so the settings force the plan that suits every size: index lookups in a nested loop.
var plannerSettings = map[string]string{
	"plan_cache_mode": "force_generic_plan",
	"enable_seqscan":  "off", "enable_hashjoin": "off", "enable_mergejoin": "off", "jit": "off",
}

// BulkSettings is SQL that raises the idle timeout and lifts the planner restrictions for one long transaction. Where
// the server supports it, Postgres also checks that the client is still connected. Otherwise the statement of a killed
// replica would run to its end and keep its locks.
const BulkSettings = "SET LOCAL idle_in_transaction_session_timeout = '30s'; " +
	"SET LOCAL enable_seqscan = on; SET LOCAL enable_hashjoin = on; SET LOCAL enable_mergejoin = on; " +
	"DO $$ BEGIN SET LOCAL client_connection_check_interval = '1s'; " +
	"EXCEPTION WHEN undefined_object OR invalid_parameter_value THEN NULL; END $$"

// UnlimitedBulkSettings is BulkSettings for a command, which may wait for locks and pause for as long as it needs.
const UnlimitedBulkSettings = BulkSettings +
	"; SET LOCAL lock_timeout = 0; SET LOCAL idle_in_transaction_session_timeout = 0"

// requireWrites is an expression that fails with a division by zero on a standby or a read-only database. Plain SQL has
// no other way to raise an error, and so to stop the statements that follow.
const requireWrites = "1 / (current_setting('transaction_read_only') = 'off')::int"

type sessionConfig struct {
	// schema is empty until it has been chosen.
	schema string
	// probing is true for the connection of Probe.
	probing bool
	// waitsForLocks turns LockTimeout off.
	waitsForLocks bool
}

// settings override the defaults of the role, the database and the server.
func (s sessionConfig) settings() map[string]string {
	settings := map[string]string{
		// Latchkey applies its own timeouts: a request has one, and an import has none.
		"statement_timeout": "0",
		"lock_timeout":      fmt.Sprint(LockTimeout.Milliseconds()),
		// A replica that loses its connection during a transaction must not keep its locks. The limit is below
		// dberr.QueryTimeout, so that other replicas' requests for those locks still succeed.
		"idle_in_transaction_session_timeout": "3s",
		"bytea_output":                        "hex", // the only format that pgx reads
	}
	if s.probing { // A locked table must give an error in time, or Postgres would look frozen.
		settings["statement_timeout"] = fmt.Sprint(probeTimeout.Milliseconds() / 4)
	}
	if s.waitsForLocks {
		settings["lock_timeout"] = "0"
	}
	if s.schema != "" {
		settings["search_path"] = QuoteName(s.schema)
	}
	return settings
}

// localSettings returns a statement that requires a primary and applies the settings until the transaction ends.
func (s sessionConfig) localSettings() string {
	settings := s.settings()
	calls := []string{requireWrites, disableTimeout("transaction_timeout", true)}
	for _, name := range slices.Sorted(maps.Keys(settings)) {
		calls = append(calls, fmt.Sprintf("set_config('%s', %s, true)", name, quoteText(settings[name])))
	}
	return "SELECT " + strings.Join(calls, ", ")
}

// disableTimeout returns an expression that turns off a timeout, and does nothing if this Postgres version lacks it.
func disableTimeout(name string, local bool) string {
	return fmt.Sprintf(
		"CASE WHEN current_setting('%[1]s', true) <> '0' THEN set_config('%[1]s', '0', %t) END", name, local)
}

func QuoteName(name string) string { return pgx.Identifier{name}.Sanitize() }

func quoteText(text string) string { return "'" + strings.ReplaceAll(text, "'", "''") + "'" }
