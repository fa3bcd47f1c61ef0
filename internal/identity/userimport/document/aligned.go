package document

import (
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/rivo/uniseg"
)

const (
	junctionChars = "+|┼├┤┌┐└┘┬┴╪╞╡"
	lineChars     = "-=:─═ "
)

// aligned is a table drawn with lines, as psql, mysql, sqlite3 and Markdown print it.
type aligned struct {
	names []string
	bar   string
	// boxed is true if rows start and end with a bar.
	boxed bool
	// widths are the column widths, including padding.
	widths   []int
	ruleLine int64
}

func isJunction(r rune) bool { return strings.ContainsRune(junctionChars, r) }

func isRule(line string) bool {
	return strings.ContainsAny(line, junctionChars) && strings.ContainsAny(line, "-─═") &&
		strings.Trim(line, junctionChars+lineChars) == ""
}

// openAligned looks for a header with a horizontal rule under it.
func (f *File) openAligned(head []byte) bool {
	lines := strings.Split(string(head), "\n")
	for i := 1; i < len(lines); i++ {
		rule, above := strings.TrimSpace(lines[i]), lines[i-1]
		if !isRule(rule) || strings.Contains(above, "@") {
			continue
		}
		t := aligned{bar: "|", ruleLine: int64(i + 1)}
		if strings.Contains(above, "│") {
			t.bar = "│"
		}
		first, _ := utf8.DecodeRuneInString(rule)
		t.boxed = isJunction(first)
		for stroke := range strings.FieldsFuncSeq(rule, isJunction) {
			t.widths = append(t.widths, utf8.RuneCountInString(stroke))
		}
		t.names = t.split(above)
		if hint, _ := f.strongestHint(t.names); hint >= Key && len(t.names) == len(t.widths) {
			for i, name := range t.names {
				t.names[i] = strings.TrimSpace(name)
			}
			f.Format, f.Header, f.read = "a printed table", t.names, t.read
			return true
		}
	}
	return false
}

// split cuts a line at its bars. If a cell itself contains a bar, the column widths decide where to cut.
func (t aligned) split(line string) []string {
	if t.boxed {
		line = strings.TrimSuffix(strings.TrimPrefix(strings.TrimSpace(line), t.bar), t.bar)
	}
	pieces := strings.Split(line, t.bar)
	if len(pieces) <= len(t.widths) {
		return pieces
	}
	// A database client pads by display width or, if it does not know the encoding, by characters or bytes.
	for _, width := range []func(string) int{
		func(text string) int { return uniseg.StringWidth(text) + strings.Count(text, "\n") },
		utf8.RuneCountInString,
		func(text string) int { return len(text) },
	} {
		if cells := t.join(pieces, width); cells != nil {
			return cells
		}
	}
	return pieces
}

// join puts pieces together until each cell is as wide as its column. It returns nil if they do not fit.
func (t aligned) join(pieces []string, width func(string) int) (cells []string) {
	for _, want := range t.widths[:len(t.widths)-1] {
		taken, got := 1, width(pieces[0])
		for ; got < want && taken < len(pieces); taken++ {
			got += width(t.bar) + width(pieces[taken])
		}
		if got != want || taken == len(pieces) {
			return nil
		}
		cells, pieces = append(cells, strings.Join(pieces[:taken], t.bar)), pieces[taken:]
	}
	return append(cells, strings.Join(pieces, t.bar))
}

// cutContinuation removes psql's marks from cells that continue on the next line, and reports whether it found any.
func (t aligned) cutContinuation(cells []string) (continued bool) {
	for i, cell := range cells {
		if i >= len(t.widths) || uniseg.StringWidth(cell) != t.widths[i] {
			continue
		}
		for _, mark := range []string{"+", "↵"} {
			if rest, ok := strings.CutSuffix(cell, mark); ok {
				cells[i], continued = rest, true
			}
		}
	}
	return continued
}

func (t aligned) read(in *limitedReader, visit func(*Entry) error) error {
	var (
		row, count int64
		unfinished string   // the row so far, if mysql printed a newline inside a cell
		cells      []string // the cells so far, if psql marked the row as continued
	)
	err := in.eachLine(func(number int64, line string) error {
		if unfinished == "" && cells == nil {
			row = number
			switch announced := footerCount(line); {
			case number <= t.ruleLine || strings.TrimSpace(line) == "" || isRule(line):
				return nil
			case announced >= 0 && announced != count:
				return fmt.Errorf("the table says that it has %d rows, but has %d", announced, count)
			case announced >= 0:
				count = 0
				return nil
			case !strings.Contains(line, t.bar) && !strings.Contains(line, "@"): // a shell or SQL prompt
				return nil
			}
		}
		line, unfinished = unfinished+line, ""
		next := t.split(line)
		if t.boxed && !isRule(line[strings.LastIndexByte(line, '\n')+1:]) &&
			(len(next) < len(t.names) || !strings.HasSuffix(strings.TrimSpace(line), t.bar)) {
			unfinished = line + "\n"
			return nil
		}
		continued := t.cutContinuation(next)
		for i := range next {
			if next[i] = strings.TrimSpace(next[i]); len(cells) == len(next) {
				next[i] = cells[i] + "\n" + next[i]
			}
		}
		if cells = nil; continued {
			cells = next
		}
		if continued || slices.Equal(next, t.names) {
			return nil
		}
		count++
		entry := tableEntry(row, t.names, next, "export the table as CSV instead")
		entry.EndUnknown = entry.ParseProblem != "" && strings.Contains(line, "\n")
		return visit(entry)
	})
	if err == nil && (unfinished != "" || cells != nil) {
		return fmt.Errorf("row %d: the file ends in the middle of a row", row)
	}
	return err
}
