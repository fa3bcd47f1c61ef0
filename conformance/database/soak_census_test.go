//go:build unix

package database_test

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

// soakSettles is when the oldest rows have begun to expire.
const soakSettles = 3 * time.Minute

const (
	residentKiB = "resident KiB"
	// emptyKiB is pages that Postgres can use again. A crash makes it forget which those are until the next
	// vacuum, so they pile up here, and would not between real crashes.
	emptyKiB = "tables' empty KiB"
)

// census counts the tables' rows and their size on disk, and the memory and goroutines of the first replica.
type census map[string]int

func (s *soak) census() census {
	// A code is remembered for an hour, which the soak cuts to two minutes.
	s.site.SQL(s.t, "UPDATE tickets SET expires_at = 1 WHERE hash IN (SELECT hash FROM tickets "+
		"WHERE expires_at < $1 FOR UPDATE SKIP LOCKED)", time.Now().Add(58*time.Minute).UnixMicro())
	s.site.SQL(s.t, "VACUUM (INDEX_CLEANUP ON)") // Each crash resets the counts by which autovacuum would know to.
	metrics := s.replicas[0].Load().Metrics(s.t)
	counted := census{"goroutines": int(metrics.Sum(s.t, "go_goroutines"))}
	if strings.Contains(string(metrics), "process_resident_memory_bytes") { // not on every system
		counted[residentKiB] = int(metrics.Sum(s.t, "process_resident_memory_bytes")) >> 10
	}
	for _, table := range s.site.SQL(s.t, "SELECT tablename FROM pg_tables WHERE schemaname = current_schema") {
		if rows := s.site.Count(s.t, table); rows > 0 {
			counted[table] = rows
		}
	}
	const relations = " FROM pg_class WHERE relnamespace = current_schema::regnamespace " +
		"AND relkind IN ('r', 'i') AND relname NOT LIKE 'former_users%'"
	kib := func(bytes string) int {
		size, err := strconv.Atoi(s.site.SQL(s.t, "SELECT (coalesce(sum("+bytes+"), 0) / 1024)::int"+relations)[0])
		must.Succeed(s.t, err)
		return size
	}
	counted[emptyKiB] = kib("8192 * (SELECT count(*) FROM pg_freespace(oid) WHERE avail > 8000)")
	counted["tables' KiB in use"] = kib("pg_table_size(oid)") - counted[emptyKiB]
	return counted
}

// growing compares the last third of a run with the middle one. Steady growth would show as two thirds more.
func growing(censuses []census) (found []string) {
	third := len(censuses) / 3
	middle, last := mean(censuses[third:2*third]), mean(censuses[2*third:])
	for _, name := range slices.Sorted(maps.Keys(last)) {
		allowed := middle[name]*1.3 + 20
		if name == residentKiB {
			allowed = middle[name] * 1.05
		}
		// A deleted user's ids are kept for good, so that they are never given out again.
		if last[name] > allowed && name != "former_users" && name != emptyKiB {
			found = append(found, fmt.Sprintf("%s: from %.0f to %.0f", name, middle[name], last[name]))
		}
	}
	return found
}

func mean(censuses []census) map[string]float64 {
	means := map[string]float64{}
	for _, counted := range censuses {
		for name, count := range counted {
			means[name] += float64(count) / float64(len(censuses))
		}
	}
	return means
}

func TestCensusCatchesGrowth(t *testing.T) {
	t.Parallel()
	var censuses []census
	for n := range 9 {
		censuses = append(censuses, census{
			"leaking": 100 * n, "settled": 1000 * min(n, 3), residentKiB: 40_000 + 1000*n,
		})
	}
	expect.Equal(t, "what grew", growing(censuses),
		[]string{"leaking: from 400 to 700", "resident KiB: from 44000 to 47000"})
}
