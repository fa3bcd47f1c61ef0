package document

import (
	"strings"
	"unicode/utf8"
)

// isNull recognises how database tools write a missing value in CSV.
func isNull(cell string) bool { return cell == "NULL" || cell == `\N` }

// needsGuard looks past apostrophes, so that a text that starts with one gets
// another, and Unguard can always tell which is ours.
func needsGuard(text string) bool {
	text = strings.TrimLeft(text, `'" `)
	first, _ := utf8.DecodeRuneInString(text)
	return strings.ContainsRune("=+-@\t\r＝＋－＠", first) || isNull(text)
}

// Guard puts an apostrophe before what a spreadsheet would run as a formula.
func Guard(cell string) string {
	return eachPart(cell, func(part string) string {
		if needsGuard(part) {
			return "'" + part
		}
		return part
	})
}

// Unguard undoes Guard exactly.
func Unguard(cell string) string {
	return eachPart(cell, func(part string) string {
		if needsGuard(part) {
			return strings.TrimPrefix(part, "'")
		}
		return part
	})
}

// eachPart also covers what follows a semicolon, where the spreadsheets of many countries start a new cell.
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
