package document

import (
	"errors"
	"strings"
)

// unescape undoes the escapes of `mysql --batch` and of Postgres's COPY text.
var unescape = strings.NewReplacer(`\\`, `\`, `\t`, "\t", `\n`, "\n", `\r`, "\r", `\0`, "\x00")

// isBatchOutput reports whether tab-separated text uses backslash escapes instead of CSV quoting. It reads the whole
// file, and requires at least one sign of escaping and no sign of quoting.
func (h header) isBatchOutput(in *limitedReader) bool {
	errQuoted, escaped := errors.New("quoted"), false
	err := in.eachLine(func(number int64, line string) error {
		in.resetLimit()
		if number < int64(h.line) {
			return nil
		}
		for cell := range strings.SplitSeq(line, "\t") {
			inner, quoted := strings.CutPrefix(cell, `"`)
			inner, closed := strings.CutSuffix(inner, `"`)
			strayQuote := strings.Contains(strings.ReplaceAll(inner, `""`, ""), `"`)
			switch {
			case isNull(cell) || cell == `\0`:
				escaped = true
			case quoted && !strayQuote && (!closed || number == int64(h.line) || strings.Contains(inner, `""`)):
				return errQuoted
			case strings.Count(unescape.Replace(strings.ReplaceAll(cell, `\\`, "")), `\`) > 0:
				return errQuoted
			case strayQuote || strings.Contains(cell, `\\`):
				escaped = true
			}
		}
		return nil
	})
	return err == nil && escaped
}

func (h header) readBatchOutput(in *limitedReader, visit func(*Entry) error) error {
	return in.eachLine(func(number int64, line string) error {
		cells := strings.Split(line, "\t")
		if h.isNonData(cells) {
			return nil
		}
		for i, cell := range cells {
			if strings.Contains(cell, `\`) {
				cells[i] = unescape.Replace(cell)
			}
		}
		return visit(tableEntry(int64(h.line)+number, h.names, cells, `write a tab inside a cell as \t`))
	})
}
