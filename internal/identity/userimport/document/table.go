package document

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
)

// footer matches the count that psql and mysql print under a table.
var footer = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`^\((\d+) rows?\)$|^(\d+) rows? in set\b`)
})

// footerCount returns the number of rows that a line announces, or -1.
func footerCount(line string) int64 {
	if line = strings.TrimSpace(line); !strings.Contains(line, " row") {
		return -1
	}
	m := footer().FindStringSubmatch(line)
	if m == nil {
		return -1
	}
	count, _ := strconv.ParseInt(m[1]+m[2], 10, 64)
	return count
}

// tableEntry names the cells of a row. The remedy is for a row of the wrong length.
func tableEntry(row int64, names, cells []string, remedy string) *Entry {
	entry := &Entry{Row: row, Cells: cells, Value: Value{Shape: Object}}
	for i, cell := range cells {
		if cell = strings.TrimSpace(cell); isNull(cell) {
			cell = ""
		}
		cells[i] = Unguard(cell)
	}
	if len(cells) < len(names) && !isBlank(names[len(cells):]) ||
		len(cells) > len(names) && !isBlank(cells[len(names):]) {
		entry.Unreadable = fmt.Sprintf("it has %d cells, but the header has %d; %s", len(cells), len(names), remedy)
		return entry
	}
	entry.Members = make([]Member, 0, len(names))
	for i, cell := range cells[:min(len(cells), len(names))] {
		if name := strings.TrimSpace(names[i]); name != "" {
			entry.Members = append(entry.Members, Named(name, cell))
		} else if cell != "" {
			entry.Members = append(entry.Members, Named(fmt.Sprintf("(column %d)", i+1), cell))
		}
	}
	return entry
}

func isBlank(cells []string) bool {
	return !slices.ContainsFunc(cells, func(cell string) bool { return strings.Trim(cell, " \t\r\u00a0\x1a") != "" })
}

// strongestHint returns the best hint among a header's names, and how many give one.
func (f *File) strongestHint(names []string) (strongest Hint, known int) {
	for _, name := range names {
		if hint := f.hint(name); hint != Unknown {
			strongest, known = max(strongest, hint), known+1
		}
	}
	return strongest, known
}
