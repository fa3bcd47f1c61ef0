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

// soakWarmUp is the time after which the oldest rows have begun to expire.
const soakWarmUp = 3 * time.Minute

const (
	residentKiB = "resident KiB"
	// emptyKiB measures the pages that Postgres can reuse. After a crash, Postgres forgets those pages until the next
	// vacuum. They pile up in this test only because its crashes are so frequent.
	emptyKiB = "tables' empty KiB"
)

// usage holds the tables' row counts and size on disk, and the memory and goroutines of the first replica.
type usage map[string]int

func (s *soak) measureUsage() usage {
	// The server keeps a code for an hour. Cut that to two minutes.
	s.site.SQL(s.t, "UPDATE tickets SET expires_at = 1 WHERE hash IN (SELECT hash FROM tickets "+
		"WHERE expires_at < $1 FOR UPDATE SKIP LOCKED)", time.Now().Add(58*time.Minute).UnixMicro())
	s.site.SQL(s.t, "VACUUM (INDEX_CLEANUP ON)") // Each crash resets the statistics that trigger autovacuum.
	metrics := s.replicas[0].Load().Metrics(s.t)
	counted := usage{"goroutines": int(metrics.Sum(s.t, "go_goroutines"))}
	if strings.Contains(string(metrics), "process_resident_memory_bytes") { // Some systems lack this metric.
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

// growing returns what grew between the middle third of a run and the last third. Steady growth from zero would show as
// an increase of two thirds.
func growing(samples []usage) (found []string) {
	third := len(samples) / 3
	middle, last := mean(samples[third:2*third]), mean(samples[2*third:])
	for _, name := range slices.Sorted(maps.Keys(last)) {
		allowed := middle[name]*1.3 + 20
		if name == residentKiB {
			allowed = middle[name] * 1.05
		}
		// A deleted user's IDs are kept forever, so that they are never reused.
		if last[name] > allowed && name != "former_users" && name != emptyKiB {
			found = append(found, fmt.Sprintf("%s: from %.0f to %.0f", name, middle[name], last[name]))
		}
	}
	return found
}

func mean(samples []usage) map[string]float64 {
	means := map[string]float64{}
	for _, counted := range samples {
		for name, count := range counted {
			means[name] += float64(count) / float64(len(samples))
		}
	}
	return means
}

func TestSoakUsageCheckCatchesGrowth(t *testing.T) {
	t.Parallel()
	var samples []usage
	for n := range 9 {
		samples = append(samples, usage{
			"leaking": 100 * n, "settled": 1000 * min(n, 3), residentKiB: 40_000 + 1000*n,
		})
	}
	expect.Equal(t, "what grew", growing(samples),
		[]string{"leaking: from 400 to 700", "resident KiB: from 44000 to 47000"})
}
