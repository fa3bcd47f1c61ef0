package main

import (
	"context"
	"fmt"
	"log"
	"maps"
	"math"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	leastShare = 0.9
	// interactive is the longest median wait that a search box may have.
	interactive    = 50 * time.Millisecond
	searchDuration = time.Second
)

// growth collects the tables that have a few rows per size.
type growth struct {
	*bench
	throughput, search, rows table
}

func (b *bench) measureGrowth(ctx context.Context) error {
	g := &growth{
		bench: b,
		throughput: newTable("Throughput", slices.Concat([]string{"Users and sessions", "Operation"}, figureHeadings,
			[]string{"Of the smallest", fmt.Sprintf("Target ≥ %g", leastShare)})...),
		search: newTable("Admin search", "Database", "Users", "Term", "p50 ms", "p99 ms",
			"Target p50 ≤ "+interactive.String()),
	}
	defer func() {
		g.throughput.print()
		g.search.print()
		g.rows.print()
	}()
	var entrants []entrant
	for _, size := range slices.Compact(append([]int{g.tokens}, g.sizes...)) {
		own, err := b.apart(ctx, strconv.Itoa(size))
		if err != nil {
			return err
		}
		defer own.postgres.stop()
		for _, on := range []engine{onSQLite, onPostgres} {
			e, err := g.enter(ctx, own, on, size)
			if e.process != nil {
				defer e.stop()
			}
			if err != nil {
				return err
			}
			if on == onPostgres {
				entrants = append(entrants, e)
			}
		}
	}
	var smallest result
	return g.follow(ctx, func(r result) {
		against := []string{"", ""}
		if r.operation == smallest.operation {
			share := r.rate() / smallest.rate()
			against = []string{figure(share), verdict(share >= leastShare)}
		} else {
			smallest = r
		}
		g.throughput.add(slices.Concat([]string{r.server, r.operation}, r.figures(), against)...)
	}, entrants...)
}

// enter starts a server with so many users, and measures what takes no turns.
func (g *growth) enter(ctx context.Context, own *bench, on engine, size int) (e entrant, err error) {
	l, err := own.installLatchkey(ctx, on, size)
	if err != nil {
		return e, err
	}
	start := time.Now()
	if _, err := output(ctx, l.settings, l.latchkeyProgram(), "migrate", "--search-index"); err != nil {
		return e, err
	}
	log.Println("any search index took", time.Since(start).Round(time.Second))

	var people crowd
	var admin []pair
	err = l.duringSetUp(ctx, func() (err error) {
		admin, err = l.logIn(ctx, 1)
		return err
	})
	if err == nil && on == onPostgres {
		if people, err = l.gather(ctx); err == nil {
			err = l.addSessions(ctx)
		}
	}
	if err != nil {
		return e, err
	}
	if e.server, err = l.serve(ctx, l.address); err != nil {
		return e, err
	}
	e.name, e.plan = strconv.Itoa(size), l.plan(ctx, people)
	err = g.measureSearch(ctx, l, string(admin[0].access))
	if err == nil && on == onPostgres && size == slices.Max(g.sizes) && g.wants(opRefreshAPI) {
		err = g.measureRows(ctx, l, apiRefresh.chained(l.address, people.sessions, g.connections))
	}
	return e, err
}

func (g *growth) measureSearch(ctx context.Context, l *latchkey, admin string) error {
	for _, search := range []struct{ kind, term, want string }{
		{"common", commonName, email(10)},
		{"all of the later half", laterName, email(l.users/2 + 1)},
		{"the same, two letters", laterName[:2], email(l.users/2 + 1)},
		{"rare", fmt.Sprintf("user%d@", l.users), email(l.users)},
		{"no match", "nobody at all", `"users":[]`},
		{"no match, two letters", "xe", `"users":[]`},
		{"no match, common parts", "example.common", `"users":[]`},
		{"one in 10,000", "family9972", "family9972"},
	} {
		ask := request(http.MethodGet, "/api/admin/users?search="+url.QueryEscape(search.term), bearer(admin), "")
		w := spread(l.address, []reading{{ask, [][]byte{[]byte(search.want)}}})
		var t timing
		err := w.repeat(ctx, 1, 1)
		if err == nil {
			t, err = w.sustainOn(ctx, 1, min(searchDuration, g.duration), 1)
		}
		if err != nil {
			return fmt.Errorf("search on %s, %s: %w", l.engine, search.kind, err)
		}
		var judged string
		if l.engine == onPostgres {
			judged = verdict(t.p50 <= interactive)
		}
		g.search.add(string(l.engine), strconv.Itoa(l.users), search.kind, milliseconds(t.p50), milliseconds(t.p99),
			judged)
	}
	return nil
}

func (g *growth) measureRows(ctx context.Context, l *latchkey, refresh workload) error {
	log.Println("refreshing", g.refreshes, "times")
	before, err := l.countRows(ctx)
	if err != nil {
		return err
	}
	t, err := refresh.run(ctx, g.connections, g.refreshes, math.MaxInt64)
	if err != nil {
		return err
	}
	after, err := l.countRows(ctx)
	if err != nil {
		return err
	}
	g.rows = newTable(fmt.Sprintf("Rows around %d refreshes, at %.0f req/s", t.requests, t.rate()), "Table", "Before",
		"After", "Target: none added")
	for _, name := range slices.Sorted(maps.Keys(after)) {
		g.rows.add(name, strconv.Itoa(before[name]), strconv.Itoa(after[name]), verdict(after[name] <= before[name]))
	}
	return nil
}

func (l *latchkey) countRows(ctx context.Context) (map[string]int, error) {
	var names string
	err := l.db.QueryRowContext(ctx,
		"SELECT string_agg(quote_ident(tablename), ',') FROM pg_tables WHERE schemaname = current_schema").Scan(&names)
	if err != nil {
		return nil, err
	}
	counts := map[string]int{}
	for name := range strings.SplitSeq(names, ",") {
		var count int
		if err := l.db.QueryRowContext(ctx, "SELECT count(*) FROM "+name).Scan(&count); err != nil {
			return nil, err
		}
		counts[name] = count
	}
	return counts, nil
}
