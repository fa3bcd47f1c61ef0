package view

import (
	"reflect"
	"strconv"
	"strings"
	"sync"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/latchkey/latchkey/internal/access/client"
)

// ClientInput is the options in a request. One that is left out, or null, stays as it is.
type ClientInput struct{ Values client.Values }

var clientInputShape = sync.OnceValue(func() reflect.Type {
	notes := map[client.Kind]string{
		client.Duration: "Seconds; -1 follows the server's setting.", client.KeySet: "null removes them.",
		client.TypeChoice: "One of " + strings.Join(client.Types, ", ") + ".",
	}
	fields := make([]reflect.StructField, len(client.Options))
	for i, option := range client.Options {
		fields[i] = optionField(i, option, true, notes[option.Kind])
		fields[i].Tag += inputTags(option.Flag, option.Name, option.IsList(), option.Kind == client.Secret)
		if option.Kind != client.Duration && option.Kind != client.KeySet {
			fields[i].Type = reflect.PointerTo(fields[i].Type)
		}
	}
	return reflect.StructOf(fields)
})

// Shape returns the struct that it is decoded as.
func (ClientInput) Shape() reflect.Type { return clientInputShape() }

// UnmarshalJSONFrom implements json.UnmarshalerFrom.
func (in *ClientInput) UnmarshalJSONFrom(decoder *jsontext.Decoder) error {
	sent := reflect.New(clientInputShape())
	if err := json.UnmarshalDecode(decoder, sent.Interface()); err != nil {
		return err
	}
	in.Values = client.Values{}
	for i, option := range client.Options {
		if field := sent.Elem().Field(i); !field.IsNil() {
			in.Values[option.Name] = textsOf(field.Interface())
		}
	}
	return nil
}

// textsOf is the reverse of jsonValue.
func textsOf(sent any) []string {
	switch value := sent.(type) {
	case *string:
		return []string{*value}
	case *[]string:
		return *value
	case *bool:
		if *value {
			return []string{"on"}
		}
	case *int64:
		if *value != -1 { // clamped, so that a huge number is refused for its size
			return []string{strconv.FormatInt(max(-1, min(*value, 1<<32)), 10)}
		}
	case jsontext.Value:
		if value.Kind() != 'n' {
			return []string{string(value)}
		}
	}
	return nil
}
