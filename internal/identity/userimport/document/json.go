package document

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// KeyName is the name under which an entry of a map gets its key.
const KeyName = "(key)"

// maxEnvelope bounds the names that are kept of a document's top.
const maxEnvelope = 200

var listNames = []string{"users", "data", "items", "content", "results", "rows", "records", "resources", "accounts"}

// isJSON looks at two characters, since a CSV file's title may start with a bracket.
func isJSON(head []byte) bool {
	head = bytes.TrimSpace(head)
	if len(head) == 0 || head[0] != '[' && head[0] != '{' {
		return false
	}
	rest := bytes.TrimSpace(head[1:])
	return len(rest) == 0 || bytes.ContainsAny(rest[:1], `{}[]"'`)
}

func (f *File) openJSON(head []byte) {
	// phpMyAdmin's list is one of tables, and the rows are inside those.
	ofTables := bytes.HasPrefix(bytes.Join(bytes.Fields(head[:min(len(head), 100)]), nil), []byte(`[{"type":"header"`))
	opening := f.tokensBeforeList(ofTables)
	firstLine, _, ended := bytes.Cut(bytes.TrimSpace(head), []byte("\n"))
	f.Format = "JSON"
	switch {
	case opening == 0 && f.isRealm():
		f.read = func(*rationed, func(*Entry) error) error { return nil } // its users are in other files
	case opening == 0 && ended && bytes.HasSuffix(bytes.TrimSpace(firstLine), []byte("}")):
		f.Format, f.read = "JSON Lines", readLines
	default:
		f.read = func(in *rationed, visit func(*Entry) error) error { return f.readJSON(in, opening, visit) }
	}
}

// isRealm recognises Keycloak's export, whose settings have lists and emails of their own.
func (f *File) isRealm() bool { return slices.Contains(f.Envelope, "realm") }

// lastName returns the name that the decoder has just read, if it was one.
func lastName(decoder *jsontext.Decoder, token jsontext.Token) (string, bool) {
	kind, length := decoder.StackIndex(decoder.StackDepth())
	if token.Kind() != '"' || kind != '{' || length%2 == 0 {
		return "", false
	}
	return token.String(), true
}

// tokensBeforeList finds the entries: the whole file, or the outermost list
// with a usual name in an envelope. It returns 0 if the file is a series of entries instead.
func (f *File) tokensBeforeList(ofTables bool) (opening int) {
	in := f.text()
	decoder, name, depth := jsontext.NewDecoder(in), "", maxDepth
	mapAt := 0 // where an object named users starts, which may have them by name
	for count := 1; ; count++ {
		in.renew()
		token, err := decoder.ReadToken()
		if err != nil || decoder.StackDepth() == 0 {
			if f.isRealm() {
				return 0
			}
			return opening
		}
		if count == 1 && token.Kind() == '[' && !ofTables {
			return count
		}
		if decoder.StackDepth() == 1 {
			mapAt = 0
		} else if token.Kind() == '{' && name == "users" && decoder.StackDepth() == 2 {
			mapAt = count
		}
		isList := token.Kind() == '[' && slices.Contains(listNames, name) && (name == "users" || !f.isRealm())
		if isList && decoder.StackDepth() < depth {
			if opening, depth = count, decoder.StackDepth(); depth == 2 {
				return opening
			}
		}
		text, isName := lastName(decoder, token)
		if isName && mapAt > 0 && decoder.StackDepth() == 3 && f.hint(text) == Email {
			return mapAt
		}
		if name = Fold(text); isName && decoder.StackDepth() == 1 {
			if f.hint(text) == Email {
				f.Envelope = nil
				return 0
			}
			if len(f.Envelope) < maxEnvelope {
				f.Envelope = append(f.Envelope, name)
			}
		}
	}
}

func (f *File) readJSON(in *rationed, opening int, visit func(*Entry) error) error {
	decoder, of := jsontext.NewDecoder(in), List
	for range opening {
		in.renew()
		token, err := decoder.ReadToken()
		if err != nil {
			return syntaxError(err, 1)
		}
		if of = List; token.Kind() == '{' {
			of = Object
		}
	}
	row := int64(1)
	for ; decoder.PeekKind() != ']' && decoder.PeekKind() != '}'; row++ {
		member, err := readMember(decoder, of, 0)
		if opening == 0 && errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return syntaxError(err, row)
		}
		if err := visit(keyedEntry(row, member)); err != nil {
			return err
		}
	}
	return f.readEnding(in, decoder, row)
}

// keyedEntry returns the entry of a list's item, or of a map's.
func keyedEntry(row int64, member Member) *Entry {
	if member.Shape != Object {
		return &Entry{Row: row, Raw: string(member.AppendJSON(nil)), Unreadable: "it is not one valid JSON object"}
	}
	if member.Name != "" {
		member.Members = append(member.Members, Named(KeyName, member.Name))
	}
	return &Entry{Row: row, Value: member.Value}
}

// readEnding makes sure that the file is whole, and that no more users follow the list.
func (f *File) readEnding(in *rationed, decoder *jsontext.Decoder, row int64) error {
	realm, strays := f.isRealm(), false
	for first := true; first || decoder.StackDepth() > 0; first = false {
		in.renew()
		token, err := decoder.ReadToken()
		if err != nil {
			return syntaxError(err, row)
		}
		if name, ok := lastName(decoder, token); ok {
			realm, strays = realm || name == "realm", strays || f.hint(name) == Email
		}
	}
	if strays && !realm {
		return errors.New("the file has users outside its list of users: put them all in one array")
	}
	if _, err := decoder.ReadToken(); !errors.Is(err, io.EOF) {
		return errors.New("more follows the end of the JSON document: put all users in one array, or one on each line")
	}
	return nil
}

// syntaxError leaves out the parser's words, which quote the file.
func syntaxError(err error, row int64) error {
	broken, ok := errors.AsType[*jsontext.SyntacticError](err)
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF):
		return fmt.Errorf("row %d: the file ends in the middle of the JSON", row)
	case errors.Is(err, jsontext.ErrDuplicateName):
		return fmt.Errorf("row %d: an object has the same name twice", row)
	case errors.Is(err, errTooDeep):
		return fmt.Errorf("row %d: %w", row, err)
	case ok:
		return fmt.Errorf(
			"row %d: the JSON is not valid at byte %d; look for a comment, a single quote or a stray comma", row,
			broken.ByteOffset+1)
	}
	return err
}

// readLines reads JSON Lines, in which one broken line does not hide the rest.
func readLines(in *rationed, visit func(*Entry) error) error {
	var text bytes.Buffer
	decoder := jsontext.NewDecoder(&text)
	return in.eachLine(func(row int64, line string) error {
		if line = strings.TrimSpace(line); line == "" {
			return nil
		}
		text.Reset()
		text.WriteString(line)
		decoder.Reset(&text)
		value, err := parseWhole(decoder)
		if err != nil || value.Shape != Object {
			return visit(&Entry{Row: row, Raw: line, Unreadable: "it is not one valid JSON object"})
		}
		return visit(&Entry{Row: row, Value: value})
	})
}
