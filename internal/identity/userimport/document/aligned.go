package document

import (
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/rivo/uniseg"
)

const (
	joints  = "+|┼├┤┌┐└┘┬┴╪╞╡"
	strokes = "-=:─═ "
)

// aligned is a table that is drawn for the eye, as psql, mysql, sqlite3 and Markdown draw one.
type aligned struct {
	names []string
	bar   string
	// boxed says that rows start and end with a bar.
	boxed bool
	// widths are those of the columns, with their padding.
	widths   []int
	ruleLine int64
}

func isRule(line string) bool {
	return strings.ContainsAny(line, joints) && strings.ContainsAny(line, "-─═") &&
		strings.Trim(line, joints+strokes) == ""
}

// openAligned looks for a header with a rule under it.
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
		t.boxed = strings.ContainsRune(joints, first)
		for stroke := range strings.FieldsFuncSeq(rule, func(r rune) bool { return strings.ContainsRune(joints, r) }) {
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

// split cuts a line at its bars. Where a cell holds a bar itself, the rule says which ones count.
func (t aligned) split(line string) []string {
	if t.boxed {
		line = strings.TrimSuffix(strings.TrimPrefix(strings.TrimSpace(line), t.bar), t.bar)
	}
	pieces := strings.Split(line, t.bar)
	if len(pieces) <= len(t.widths) {
		return pieces
	}
	// A client that does not know the encoding pads by characters, or by bytes.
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

// cutContinuation removes psql's marks of cells that go on in the next line, and reports whether there were any.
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

func (t aligned) read(in *rationed, visit func(*Entry) error) error {
	var (
		row, count int64
		unfinished string   // mysql prints a line end inside a cell as it is
		cells      []string // those of the lines so far, if psql has said that more follow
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
			case !strings.Contains(line, t.bar) && !strings.Contains(line, "@"): // a prompt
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
		entry.Unbounded = entry.Unreadable != "" && strings.Contains(line, "\n")
		return visit(entry)
	})
	if err == nil && (unfinished != "" || cells != nil) {
		return fmt.Errorf("row %d: the file ends in the middle of a row", row)
	}
	return err
}
