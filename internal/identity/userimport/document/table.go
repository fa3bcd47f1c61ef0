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

// footerCount returns the row count in a footer line, or -1 if the line is not a footer.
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

// tableEntry pairs a row's cells with the column names. advice is added to the problem if their numbers differ.
func tableEntry(row int64, names, cells []string, advice string) *Entry {
	entry := &Entry{Row: row, Cells: cells, Value: Value{Shape: Object}}
	for i, cell := range cells {
		if cell = strings.TrimSpace(cell); isNull(cell) {
			cell = ""
		}
		cells[i] = UnescapeFormula(cell)
	}
	if len(cells) < len(names) && !isBlank(names[len(cells):]) ||
		len(cells) > len(names) && !isBlank(cells[len(names):]) {
		entry.ParseProblem = fmt.Sprintf("it has %d cells, but the header has %d; %s", len(cells), len(names), advice)
		return entry
	}
	entry.Members = make([]Member, 0, len(names))
	for i, cell := range cells[:min(len(cells), len(names))] {
		if name := strings.TrimSpace(names[i]); name != "" {
			entry.Members = append(entry.Members, TextMember(name, cell))
		} else if cell != "" {
			entry.Members = append(entry.Members, TextMember(fmt.Sprintf("(column %d)", i+1), cell))
		}
	}
	return entry
}

func isBlank(cells []string) bool {
	return !slices.ContainsFunc(cells, func(cell string) bool { return strings.Trim(cell, " \t\r\u00a0\x1a") != "" })
}

// strongestHint returns the strongest hint among a header's names, and how many of the names are known.
func (f *File) strongestHint(names []string) (strongest Hint, known int) {
	for _, name := range names {
		if hint := f.hint(name); hint != Unknown {
			strongest, known = max(strongest, hint), known+1
		}
	}
	return strongest, known
}
