package postgres

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
)

// planning is set on every connection that is not through a pooler. A prepared
// plan outlives the table sizes it was made for, so it has to be the one that
// suits any size: index look-ups in a loop.
var plannerSettings = map[string]string{
	"plan_cache_mode": "force_generic_plan",
	"enable_seqscan":  "off", "enable_hashjoin": "off", "enable_mergejoin": "off", "jit": "off",
}

// BulkSettings undoes the usual settings for one long transaction. It also has Postgres
// watch the connection, where it can: a killed replica's statement would
// otherwise run to its end, with its locks.
const BulkSettings = "SET LOCAL idle_in_transaction_session_timeout = 0; " +
	"SET LOCAL enable_seqscan = on; SET LOCAL enable_hashjoin = on; SET LOCAL enable_mergejoin = on; " +
	"DO $$ BEGIN SET LOCAL client_connection_check_interval = '1s'; " +
	"EXCEPTION WHEN undefined_object OR invalid_parameter_value THEN NULL; END $$"

// requireWrites fails with dberr.DivisionByZero on a standby or a read-only database.
// Plain SQL has no other way to raise an error, and so to stop what follows.
const requireWrites = "1 / (current_setting('transaction_read_only') = 'off')::int"

// session is how a pool's connections are set up.
type sessionConfig struct {
	// schema is empty until it has been chosen.
	schema string
	// probing marks the connection of Probe.
	probing bool
}

// settings override the defaults of the role, the database and the server.
func (s sessionConfig) settings() map[string]string {
	settings := map[string]string{
		// The time limits are ours: a request has its own, and an import has none.
		"statement_timeout": "0", "lock_timeout": "0",
		// A replica that is cut off in mid-transaction must not keep its locks.
		"idle_in_transaction_session_timeout": "10s",
		"bytea_output":                        "hex", // pgx reads no other
	}
	if s.probing { // a locked table is not silence
		settings["statement_timeout"] = fmt.Sprint(probeTimeout.Milliseconds() / 4)
	}
	if s.schema != "" {
		settings["search_path"] = QuoteName(s.schema)
	}
	return settings
}

// localSettings is a statement that applies the settings until the transaction ends.
func (s sessionConfig) localSettings() string {
	settings := s.settings()
	calls := []string{requireWrites, disableTimeout("transaction_timeout", true)}
	for _, name := range slices.Sorted(maps.Keys(settings)) {
		calls = append(calls, fmt.Sprintf("set_config('%s', %s, true)", name, quoteText(settings[name])))
	}
	return "SELECT " + strings.Join(calls, ", ")
}

// disableTimeout clears a time-out that older versions of Postgres do not have.
func disableTimeout(name string, local bool) string {
	return fmt.Sprintf(
		"CASE WHEN current_setting('%[1]s', true) <> '0' THEN set_config('%[1]s', '0', %t) END", name, local)
}

func QuoteName(name string) string { return pgx.Identifier{name}.Sanitize() }

func quoteText(text string) string { return "'" + strings.ReplaceAll(text, "'", "''") + "'" }
