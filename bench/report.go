package main

import (
	"context"
	"fmt"
	"math"
	"os"
	"runtime"
	"slices"
	"strings"
	"time"
)

// table is a Markdown table with a title.
type table struct {
	title    string
	headings []string
	rows     [][]string
}

func newTable(title string, headings ...string) table { return table{title: title, headings: headings} }

func (t *table) add(cells ...string) { t.rows = append(t.rows, cells) }

func (t *table) print() {
	if len(t.rows) == 0 {
		return
	}
	fmt.Printf("\n### %s\n\n| %s |\n|%s\n", t.title, strings.Join(t.headings, " | "),
		strings.Repeat("---|", len(t.headings)))
	for _, row := range t.rows {
		fmt.Printf("| %s |\n", strings.Join(row, " | "))
	}
}

func verdict(met bool) string {
	if met {
		return "met"
	}
	return "**missed**"
}

// figure formats a number with two decimals below 10, one below 100, and otherwise none.
// It returns "" for zero, NaN and infinity, which mean that the value was not measured.
func figure(value float64) string {
	switch {
	case value == 0 || math.IsNaN(value) || math.IsInf(value, 0):
		return ""
	case value < 10:
		return fmt.Sprintf("%.2f", value)
	case value < 100:
		return fmt.Sprintf("%.1f", value)
	}
	whole := fmt.Sprintf("%.0f", value)
	for at := len(whole) - 3; at > 0; at -= 3 {
		whole = whole[:at] + "," + whole[at:]
	}
	return whole
}

func milliseconds(d time.Duration) string { return figure(d.Seconds() * 1e3) }

func (r result) microsEach(cost time.Duration) float64 {
	return cost.Seconds() * 1e6 / float64(r.requests)
}

var figureHeadings = []string{
	"req/s", "p50 ms", "p99 ms", "Alone p50 ms", "Alone p99 ms", "Server CPU µs/req", "Postgres CPU µs/req",
	"Generator CPU µs/req", "RSS MiB",
}

func (r result) figures() []string {
	return []string{
		figure(r.rate()), milliseconds(r.p50), milliseconds(r.p99), milliseconds(r.alone.p50),
		milliseconds(r.alone.p99), figure(r.microsEach(r.cost.server)), figure(r.microsEach(r.cost.postgres)),
		figure(r.microsEach(r.cost.generator)), figure(r.mib),
	}
}

func (b *bench) printConditions(ctx context.Context) error {
	var version, fsync string
	err := b.postgres.admin.QueryRowContext(ctx, "SELECT current_setting('server_version'), current_setting('fsync')").
		Scan(&version, &fsync)
	if err != nil {
		return err
	}
	cpus, _ := os.ReadFile("/proc/cpuinfo") // Not every kernel reports the CPU model.
	_, model, _ := strings.Cut(string(cpus), "model name\t: ")
	model, _, _ = strings.Cut(model, "\n")
	fmt.Printf("%d cores (%s), %s, Postgres %s with fsync %s.\n", runtime.NumCPU(), model, runtime.Version(),
		version, fsync)
	fmt.Printf("%d connections, %d tokens, %s after a warm-up of %s.\n", b.connections, b.tokens, b.duration, b.warmUp)
	if changed := slices.Concat(b.env, b.postgresSettings); len(changed) > 0 {
		for i := range changed { // Print only the names, because the values may be secrets.
			changed[i], _, _ = strings.Cut(changed[i], "=")
		}
		fmt.Printf("Changed settings: %s.\n", strings.Join(changed, ", "))
	}
	if b.profiling() {
		fmt.Println("Latchkey is being profiled, which costs it speed and memory.")
	}
	return nil
}
