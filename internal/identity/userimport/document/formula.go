package document

import (
	"strings"
	"unicode/utf8"
)

func isNull(cell string) bool { return cell == "NULL" || cell == `\N` }

// needsEscape skips leading quotes and spaces. An escaped text is thus escaped again, which keeps escaping reversible.
func needsEscape(text string) bool {
	text = strings.TrimLeft(text, `'" `)
	first, _ := utf8.DecodeRuneInString(text)
	return strings.ContainsRune("=+-@\t\r＝＋－＠", first) || isNull(text)
}

// EscapeFormula puts an apostrophe before text that a spreadsheet would run as a formula, or that would read as NULL.
func EscapeFormula(cell string) string {
	return eachPart(cell, func(part string) string {
		if needsEscape(part) {
			return "'" + part
		}
		return part
	})
}

func UnescapeFormula(cell string) string {
	return eachPart(cell, func(part string) string {
		if needsEscape(part) {
			return strings.TrimPrefix(part, "'")
		}
		return part
	})
}

// eachPart applies change to each part between semicolons, because spreadsheets in many locales split cells there.
func eachPart(cell string, change func(string) string) string {
	if !strings.Contains(cell, ";") {
		return change(cell)
	}
	parts := strings.Split(cell, ";")
	for i, part := range parts {
		parts[i] = change(part)
	}
	return strings.Join(parts, ";")
}
