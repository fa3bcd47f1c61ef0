package transfer

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

var errNoHeader = errors.New(
	"found no header: the file must be JSON, JSON Lines, or CSV with a column named email; JSON cannot have a title " +
		"or comments")

// header is the row that names a CSV file's columns.
type header struct {
	names     []string
	fields    []field
	delimiter rune
	// line counts from 1, and end is the offset of the next line.
	line, end int
}

func newCSVReader(in io.Reader, delimiter rune) *csv.Reader {
	reader := csv.NewReader(in)
	reader.Comma, reader.FieldsPerRecord, reader.ReuseRecord = delimiter, -1, true
	reader.TrimLeadingSpace = delimiter != '\t' // it would swallow empty cells
	return reader
}

// findHeader takes the line and the delimiter that name the most known
// columns, email among them. Any lines above it are a title.
func (s *source) findHeader(head []byte) (best header, err error) {
	line, end, most := 0, 0, 0
	for text := range bytes.Lines(head) {
		line, end = line+1, end+len(text)
		if bytes.ContainsRune(text, '@') { // a user, whose cells must not be reported as column names
			if most > 1 {
				break
			}
			continue
		}
		for _, delimiter := range ",;\t|" {
			reader := newCSVReader(bytes.NewReader(text), delimiter)
			reader.LazyQuotes = true
			names, _ := reader.Read()
			fields, known := make([]field, len(names)), 0
			for i, name := range names {
				if fields[i] = s.columns.find(name); fields[i] != unknown {
					known++
				}
			}
			if known > most && slices.Contains(fields, fieldEmail) ||
				known == most && known > 0 && line == best.line && len(names) > len(best.names) {
				best, most = header{names: names, fields: fields, delimiter: delimiter, line: line, end: end}, known
			}
		}
	}
	if most == 0 {
		return best, errNoHeader
	}
	return best, nil
}

func (s *source) readCSV(in io.Reader, head []byte, visit func(*record) error) error {
	if bytes.Count(head, []byte("\r")) > 2*bytes.Count(head, []byte("\n")) {
		in, head = classicMac{in}, bytes.ReplaceAll(head, []byte("\r"), []byte("\n"))
	}
	h, err := s.findHeader(head)
	if err != nil {
		return err
	}
	if err := h.checkTitle(head, visit); err != nil {
		return err
	}
	if _, err := io.CopyN(io.Discard, in, int64(h.end)); err != nil {
		return err
	}
	for i, name := range h.names {
		if h.fields[i] == unknown && strings.TrimSpace(name) != "" {
			s.columns.ignore(name)
		}
	}
	for reader := newCSVReader(in, h.delimiter); ; {
		cells, err := reader.Read()
		var r *record
		if broken, ok := errors.AsType[*csv.ParseError](err); ok {
			r = &record{
				row:        int64(h.line + broken.StartLine),
				unreadable: `a quote is out of place: quote the whole cell, and write "" for " inside it`,
			}
		} else if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		} else if isBlank(cells) || slices.Equal(cells, h.names) { // joined files repeat their header
			continue
		} else {
			line, _ := reader.FieldPos(0)
			r = h.record(int64(h.line+line), cells, s.columns)
		}
		if err := visit(r); err != nil {
			return err
		}
	}
}

// checkTitle refuses to drop, as a title, what looks like a user that sorting moved above the header.
func (h header) checkTitle(head []byte, visit func(*record) error) error {
	var row int64
	for text := range bytes.Lines(head[:h.end]) {
		row++
		cells, _ := newCSVReader(bytes.NewReader(text), h.delimiter).Read()
		if len(cells) != len(h.names) {
			continue
		}
		if email := strings.TrimSpace(cells[slices.Index(h.fields, fieldEmail)]); strings.Contains(email, "@") &&
			!strings.Contains(email, " ") {
			if err := visit(&record{row: row, unreadable: "this user stands above the header"}); err != nil {
				return err
			}
		}
	}
	return nil
}

func (h header) record(row int64, cells []string, known *columns) *record {
	r := &record{row: row}
	if len(cells) < len(h.names) && !isBlank(h.names[len(cells):]) ||
		len(cells) > len(h.names) && !isBlank(cells[len(h.names):]) {
		r.unreadable = fmt.Sprintf("it has %d cells, but the header has %d; quote any cell that holds %q", len(cells),
			len(h.names), h.delimiter)
		return r
	}
	for i, cell := range cells[:min(len(cells), len(h.fields))] {
		switch cell = strings.TrimSpace(cell); {
		case cell == "" || isNull(cell):
		case h.fields[i] != unknown:
			r.set(h.fields[i], unguard(cell))
		case strings.TrimSpace(h.names[i]) == "":
			known.ignore(fmt.Sprintf("(column %d)", i+1))
		}
	}
	return r
}

func isBlank(cells []string) bool {
	return !slices.ContainsFunc(cells, func(cell string) bool { return strings.Trim(cell, " \t\r\u00a0\x1a") != "" })
}

// classicMac reads a file whose lines end in a bare carriage return.
type classicMac struct{ io.Reader }

func (m classicMac) Read(p []byte) (int, error) {
	n, err := m.Reader.Read(p)
	for i, b := range p[:n] {
		if b == '\r' {
			p[i] = '\n'
		}
	}
	return n, err
}
