package document

import (
	"bytes"
	"errors"
	"io"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

var errTooDeep = errors.New("values are nested more than 32 deep")

// ParseJSON reads a text that is one JSON value. Its error may quote the text.
func ParseJSON(text []byte) (Value, error) {
	return parseWhole(jsontext.NewDecoder(bytes.NewBuffer(text)))
}

func parseWhole(decoder *jsontext.Decoder) (Value, error) {
	value, err := readValue(decoder, 0)
	if _, end := decoder.ReadToken(); err == nil && !errors.Is(end, io.EOF) {
		err = errors.New("more follows the value")
	}
	return value, err
}

func readValue(decoder *jsontext.Decoder, depth int) (value Value, err error) {
	token, err := decoder.ReadToken()
	if err != nil {
		return value, err
	}
	switch token.Kind() {
	case 'n':
		return value, nil
	case '{':
		value.Shape = Object
	case '[':
		value.Shape = List
	default:
		return Value{Text: strings.TrimSpace(token.String())}, nil
	}
	if depth > maxDepth {
		return value, errTooDeep
	}
	for kind := decoder.PeekKind(); kind != '}' && kind != ']'; kind = decoder.PeekKind() {
		member, err := readMember(decoder, value.Shape, depth+1)
		if err != nil {
			return value, err
		}
		value.Members = append(value.Members, member)
	}
	_, err = decoder.ReadToken()
	return value, err
}

func readMember(decoder *jsontext.Decoder, of Shape, depth int) (member Member, err error) {
	if of == Object {
		name, err := decoder.ReadToken()
		if err != nil {
			return member, err
		}
		member.Name = name.String()
	}
	member.Value, err = readValue(decoder, depth)
	return member, err
}

// AppendJSON encodes a value so that it parses back the same. Numbers and booleans become strings.
func (v Value) AppendJSON(out []byte) []byte {
	if v.Shape == Text {
		out, _ = jsontext.AppendQuote(out, v.Text) // invalid UTF-8 is replaced
		return out
	}
	brackets := map[Shape]string{Object: "{}", List: "[]"}[v.Shape]
	out = append(out, brackets[0])
	for i, member := range v.Members {
		if i > 0 {
			out = append(out, ',')
		}
		if v.Shape == Object {
			out = append(Value{Text: member.Name}.AppendJSON(out), ':')
		}
		out = member.AppendJSON(out)
	}
	return append(out, brackets[1])
}
