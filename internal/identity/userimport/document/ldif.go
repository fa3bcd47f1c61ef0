package document

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"strings"
	"unicode/utf8"
)

func isLDIF(head []byte) bool {
	for line := range bytes.Lines(head) {
		text := strings.ToLower(strings.TrimSpace(string(line)))
		if text != "" && text[0] != '#' && line[0] != ' ' && text != "version: 1" {
			return strings.HasPrefix(text, "dn:")
		}
	}
	return false
}

// readLDIF reads RFC 2849. It uses no LDIF library, because that would open the files that a value refers to.
func readLDIF(in *limitedReader, visit func(*Entry) error) error {
	var row int64
	var lines []*strings.Builder
	finish := func() error {
		entry, err := ldifEntry(row, lines)
		if lines = nil; entry == nil {
			in.resetLimit()
			return err
		}
		return visit(entry)
	}
	err := in.eachLine(func(number int64, line string) error {
		switch {
		case strings.TrimSpace(line) == "":
			return finish()
		case line[0] == ' ' && len(lines) > 0:
			lines[len(lines)-1].WriteString(line[1:])
			return nil
		case strings.HasPrefix(strings.ToLower(line), "dn:"):
			if err := finish(); err != nil { // concatenated files lack the blank line
				return err
			}
			row = number
		case len(lines) == 0:
			row = number
		}
		lines = append(lines, new(strings.Builder))
		lines[len(lines)-1].WriteString(line)
		return nil
	})
	if err != nil {
		return err
	}
	return finish()
}

// ldifEntry returns nil for a block that is not an entry, such as the result at the end of ldapsearch's output.
func ldifEntry(row int64, lines []*strings.Builder) (*Entry, error) {
	entry, places := &Entry{Row: row, Value: Value{Shape: Object}}, map[string]int{}
	for _, line := range lines {
		name, text, found := strings.Cut(line.String(), ":")
		if strings.HasPrefix(name, "#") {
			continue
		}
		if encoded, ok := strings.CutPrefix(text, ":"); ok {
			decoded, err := base64.StdEncoding.DecodeString(strings.Join(strings.Fields(encoded), ""))
			if text, found = string(decoded), err == nil; !utf8.Valid(decoded) {
				text = strings.TrimSpace(encoded)
			}
		}
		if !found || name == "changetype" && strings.TrimSpace(text) != "add" {
			return nil, fmt.Errorf("row %d: this is not an entry as slapcat or ldapsearch writes one", row)
		}
		value := Value{Text: strings.TrimSpace(text)}
		if at, repeated := places[strings.ToLower(name)]; repeated {
			existing := &entry.Members[at].Value
			*existing = Value{Shape: List, Members: append(existing.Items(), Member{Value: value})}
		} else {
			places[strings.ToLower(name)] = len(entry.Members)
			entry.Members = append(entry.Members, Member{name, value})
		}
	}
	switch result := entry.Get("result").Text; {
	case entry.Has("dn"):
		return entry, nil
	case result != "" && !strings.HasPrefix(result, "0 "):
		return nil, fmt.Errorf("row %d: the search did not finish, so entries are missing; use slapcat, or paging", row)
	case len(entry.Members) > 0 && result == "" && !entry.Has("version") && !entry.Has("ref"):
		return nil, fmt.Errorf("row %d: an entry lacks its dn; remove any blank line inside it", row)
	}
	return nil, nil
}
