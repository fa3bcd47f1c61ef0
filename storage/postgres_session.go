package storage

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"
)

// What a host can be. It is taken for the first until it shows otherwise.
const (
	routeDirect int32 = iota
	// routePooler hands out server connections per transaction, so settings go with each.
	routePooler
	// routeStrictPooler also refuses the search path that the URL names.
	routeStrictPooler
)

func (h *host) isPooler() bool { return h.route.Load() != routeDirect }

// planning is set on every connection that is not through a pooler. A prepared
// plan outlives the table sizes it was made for, so it has to be the one that
// suits any size: index look-ups in a loop.
var planning = map[string]string{
	"plan_cache_mode": "force_generic_plan",
	"enable_seqscan":  "off", "enable_hashjoin": "off", "enable_mergejoin": "off", "jit": "off",
}

// bulkSession undoes the usual settings for one long transaction. It also has Postgres
// watch the connection, where it can: a killed replica's statement would
// otherwise run to its end, with its locks.
const bulkSession = "SET LOCAL idle_in_transaction_session_timeout = 0; " +
	"SET LOCAL enable_seqscan = on; SET LOCAL enable_hashjoin = on; SET LOCAL enable_mergejoin = on; " +
	"DO $$ BEGIN SET LOCAL client_connection_check_interval = '1s'; " +
	"EXCEPTION WHEN undefined_object OR invalid_parameter_value THEN NULL; END $$"

// requireWrites fails with divisionByZero on a standby or a read-only database.
// Plain SQL has no other way to raise an error, and so to stop what follows.
const requireWrites = "1 / (current_setting('transaction_read_only') = 'off')::int"

// session is how a pool's connections are set up.
type session struct {
	// schema is empty until it has been chosen.
	schema string
	// probing marks the connection of Probe.
	probing bool
}

// settings override the defaults of the role, the database and the server.
func (s session) settings() map[string]string {
	settings := map[string]string{
		// The time limits are ours: a request has its own, and an import has none.
		"statement_timeout": "0", "lock_timeout": "0",
		// A replica that is cut off in mid-transaction must not keep its locks.
		"idle_in_transaction_session_timeout": "10s",
		"bytea_output":                        "hex", // pgx reads no other
	}
	if s.probing { // a locked table is not silence
		settings["statement_timeout"] = fmt.Sprint(probeLimit.Milliseconds() / 4)
	}
	if s.schema != "" {
		settings["search_path"] = quoteName(s.schema)
	}
	return settings
}

// localSettings is a statement that applies the settings until the transaction ends.
func (s session) localSettings() string {
	settings := s.settings()
	calls := []string{requireWrites, switchOff("transaction_timeout", true)}
	for _, name := range slices.Sorted(maps.Keys(settings)) {
		calls = append(calls, fmt.Sprintf("set_config('%s', %s, true)", name, quoteText(settings[name])))
	}
	return "SELECT " + strings.Join(calls, ", ")
}

// switchOff clears a time-out that older versions of Postgres do not have.
func switchOff(name string, local bool) string {
	return fmt.Sprintf(
		"CASE WHEN current_setting('%[1]s', true) <> '0' THEN set_config('%[1]s', '0', %t) END", name, local)
}

func quoteName(name string) string { return pgx.Identifier{name}.Sanitize() }

func quoteText(text string) string { return "'" + strings.ReplaceAll(text, "'", "''") + "'" }

// connect opens a connection to one address, and learns on the way whether it is a pooler's.
func (h *host) connect(ctx context.Context, address string, s session) (*conn, error) {
	for {
		route := h.route.Load()
		// The probe's statement is its own ping.
		ping := stdlib.OptionShouldPing(func(_ context.Context, p stdlib.ShouldPingParams) bool {
			return !s.probing && p.IdleDuration > pingAfter
		})
		opened, err := stdlib.GetConnector(*h.configFor(address, route, s), ping).Connect(ctx)
		if answer, ok := errors.AsType[*pgconn.PgError](err); ok && route < routeStrictPooler &&
			strings.Contains(answer.Message, "unsupported startup parameter") {
			h.route.CompareAndSwap(route, route+1)
			continue
		}
		if err != nil {
			return nil, err
		}
		made := &conn{Conn: opened.(*stdlib.Conn), host: h}
		if err := made.prepare(ctx, route); err != nil {
			_ = made.Close()
			return nil, err
		}
		return made, nil
	}
}

func (h *host) configFor(address string, route int32, s session) *pgx.ConnConfig {
	config := h.config.Copy()
	config.LookupFunc = func(context.Context, string) ([]string, error) { return []string{address}, nil }
	switch route {
	case routeDirect:
		maps.Copy(config.RuntimeParams, s.settings())
		maps.Copy(config.RuntimeParams, planning)
		// Our locks and compare-and-swaps count on each statement seeing the latest commits.
		config.RuntimeParams["default_transaction_isolation"] = "read committed"
	case routeStrictPooler:
		dropNamedPath(config.RuntimeParams)
	}
	return config
}

// prepare refuses a connection that is not safe to use, and completes its settings.
func (c *conn) prepare(ctx context.Context, route int32) error {
	wire := c.pgx().PgConn()
	// Otherwise a backslash could escape the quotes that bun puts around users' text.
	if wire.ParameterStatus("standard_conforming_strings") != "on" {
		return errors.New("standard_conforming_strings must be on")
	}
	// A refusal leaves the transaction open, so that a pooler drops its own connection to the standby.
	results, err := wire.Exec(ctx, "BEGIN ISOLATION LEVEL READ COMMITTED; SELECT "+requireWrites+
		", current_setting('plan_cache_mode') = 'force_generic_plan' AND current_setting('enable_seqscan') = "+
		"'off'; COMMIT").ReadAll()
	if hasCode(err, divisionByZero) {
		return errReadOnly
	}
	if err != nil || route != routeDirect {
		return err
	}
	if settingsArrived := string(results[1].Rows[0][1]) == "t"; !settingsArrived {
		c.host.route.CompareAndSwap(routeDirect, routePooler)
		return nil
	}
	return wire.Exec(ctx, "SELECT "+switchOff("idle_session_timeout", false)+", "+
		switchOff("transaction_timeout", false)).Close()
}
