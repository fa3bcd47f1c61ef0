package transfer

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// isJSON looks at two characters, since a CSV file's title may start with a bracket.
func isJSON(head []byte) bool {
	head = bytes.TrimSpace(head)
	if len(head) == 0 || head[0] != '[' && head[0] != '{' {
		return false
	}
	rest := bytes.TrimSpace(head[1:])
	return len(rest) == 0 || bytes.ContainsAny(rest[:1], `{}[]"'`)
}

func (s *source) readJSON(in io.Reader, head []byte, visit func(*record) error) error {
	opening := s.tokensBeforeUsers(head)
	firstLine, _, ended := bytes.Cut(bytes.TrimSpace(head), []byte("\n"))
	if opening == 0 && ended && bytes.HasSuffix(bytes.TrimSpace(firstLine), []byte("}")) {
		return s.readLines(in, visit)
	}
	decoder := jsontext.NewDecoder(in)
	for range opening {
		if _, err := decoder.ReadToken(); err != nil {
			return syntaxError(err, 1)
		}
	}
	row := int64(1)
	for ; decoder.PeekKind() != ']'; row++ {
		value, err := decoder.ReadValue()
		if opening == 0 && errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return syntaxError(err, row)
		}
		if err := visit(s.jsonRecord(row, value)); err != nil {
			return err
		}
	}
	return s.readEnding(decoder, row)
}

// readEnding makes sure that the file is whole, and that no more users follow the list.
func (s *source) readEnding(decoder *jsontext.Decoder, row int64) error {
	for first := true; first || decoder.StackDepth() > 0; first = false {
		token, err := decoder.ReadToken()
		if err != nil {
			return syntaxError(err, row)
		}
		if token.Kind() == '"' && s.columns.find(token.String()) == fieldEmail {
			return errors.New("the file has users outside its list of users: put them all in one array")
		}
	}
	if _, err := decoder.ReadToken(); !errors.Is(err, io.EOF) {
		return errors.New("more follows the end of the JSON document: put all users in one array, or one on each line")
	}
	return nil
}

// tokensBeforeUsers finds the list of users: the whole file, or a member of an
// API's envelope. It returns 0 if the file is a series of users instead.
func (s *source) tokensBeforeUsers(head []byte) int {
	decoder := jsontext.NewDecoder(bytes.NewReader(head))
	name := ""
	for count := 1; ; count++ {
		token, err := decoder.ReadToken()
		switch {
		case err != nil || decoder.StackDepth() == 0:
			return 0
		case token.Kind() == '[' && (count == 1 ||
			slices.Contains([]string{"users", "data", "items", "content", "results", "rows"}, fold(name))):
			return count
		case token.Kind() == '"':
			if name = token.String(); decoder.StackDepth() == 1 && s.columns.find(name) == fieldEmail {
				return 0
			}
		}
	}
}

// syntaxError leaves out the parser's words, which quote the file.
func syntaxError(err error, row int64) error {
	broken, ok := errors.AsType[*jsontext.SyntacticError](err)
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF):
		return fmt.Errorf("row %d: the file ends in the middle of the JSON", row)
	case errors.Is(err, jsontext.ErrDuplicateName):
		return fmt.Errorf("row %d: an object has the same name twice", row)
	case ok:
		return fmt.Errorf(
			"row %d: the JSON is not valid at byte %d; look for a comment, a single quote or a stray comma", row,
			broken.ByteOffset+1)
	}
	return err
}

// readLines reads JSON Lines, in which one broken line does not hide the rest.
func (s *source) readLines(in io.Reader, visit func(*record) error) error {
	lines := bufio.NewReader(in)
	for row := int64(1); ; row++ {
		line, err := lines.ReadBytes('\n')
		if err != nil && !errors.Is(err, io.EOF) {
			return err
		}
		if line = bytes.TrimSpace(line); len(line) > 0 {
			if err := visit(s.jsonRecord(row, line)); err != nil {
				return err
			}
		}
		if errors.Is(err, io.EOF) {
			return nil
		}
	}
}

func (s *source) jsonRecord(row int64, text jsontext.Value) *record {
	r := &record{row: row}
	var members map[string]jsontext.Value
	if err := json.Unmarshal(text, &members); err != nil || members == nil {
		r.unreadable = "it is not one valid JSON object"
		return r
	}
	for name, value := range members {
		f := s.columns.find(name)
		if f == unknown {
			s.columns.ignore(name)
			continue
		}
		if text, ok := scalar(value); ok {
			r.set(f, text)
		} else if f != fieldRoles {
			r.fail(f, "must be a single value")
		} else if names, ok := roleNames(value); ok {
			r.set(f, "["+strings.Join(names, ",")+"]")
		} else {
			r.fail(f, "must be names, or objects with a name")
		}
	}
	slices.Sort(r.problems) // a map has no order
	return r
}

// scalar keeps a number as it is written, so that a long id loses no digit.
func scalar(value jsontext.Value) (string, bool) {
	switch value.Kind() {
	case '{', '[':
		return "", false
	case 'n':
		return "", true
	case '"':
		text, err := jsontext.AppendUnquote(nil, value)
		return string(text), err == nil
	}
	return string(value), true
}

func roleNames(value jsontext.Value) (names []string, ok bool) {
	items := []jsontext.Value{value}
	if value.Kind() == '[' && json.Unmarshal(value, &items) != nil {
		return nil, false
	}
	for _, item := range items {
		name, ok := scalar(item)
		if !ok {
			var role struct{ Name, Authority string }
			if json.Unmarshal(item, &role, json.MatchCaseInsensitiveNames(true)) != nil ||
				role.Name == "" && role.Authority == "" {
				return nil, false
			}
			name = cmp.Or(role.Name, role.Authority)
		}
		names = append(names, name)
	}
	return names, true
}
