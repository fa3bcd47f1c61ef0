package document

import (
	"bytes"
	"strings"
)

// verticalSeparator returns the separator between names and values if the line starts a record in the output of psql's
// \x or mysql's \G. Otherwise it returns "".
func verticalSeparator(line string) string {
	switch {
	case strings.HasPrefix(line, "-[ RECORD "):
		return "|"
	case strings.HasPrefix(line, "*****") && strings.Contains(line, ". row *****"):
		return ":"
	}
	return ""
}

func (f *File) openVertical(head []byte) bool {
	for line := range bytes.Lines(head) {
		if separator := verticalSeparator(string(line)); separator != "" {
			f.Format = "printed records"
			f.read = func(in *limitedReader, visit func(*Entry) error) error {
				return readVertical(in, separator, visit)
			}
			return true
		}
		// An email address before any record header means that the file has another format.
		if bytes.ContainsRune(line, '@') {
			break
		}
	}
	return false
}

func readVertical(in *limitedReader, separator string, visit func(*Entry) error) error {
	var (
		row          int64
		column       = -1 // the separator's position, which is the same in every line
		names, cells []string
	)
	finish := func() error {
		if names == nil {
			return nil
		}
		entry := tableEntry(row, names, cells, "")
		names, cells, entry.Cells = nil, nil, nil
		return visit(entry)
	}
	err := in.eachLine(func(number int64, line string) error {
		if verticalSeparator(line) != "" {
			defer func() { row = number }()
			return finish()
		}
		if row == 0 || strings.TrimSpace(line) == "" || footerCount(line) >= 0 {
			return nil
		}
		name, cell, found := strings.Cut(line, separator)
		if column < 0 && found {
			column = len([]rune(name))
		}
		// A separator counts only at the usual column. A line with a separator and a name starts a cell. Any other line
		// continues the last cell: psql leaves the name blank and ends the line above with "+", and mysql prints the
		// text alone.
		if found = found && len([]rune(name)) == column; found && strings.TrimSpace(name) != "" {
			names, cells = append(names, name), append(cells, cell)
		} else if last := len(cells) - 1; last >= 0 && found {
			cells[last] = strings.TrimSpace(strings.TrimSuffix(cells[last], "+")) + "\n" + strings.TrimSpace(cell)
		} else if last >= 0 {
			cells[last] += "\n" + line
		}
		return nil
	})
	if err != nil {
		return err
	}
	return finish()
}
