package view

import (
	"reflect"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/latchkey/latchkey/internal/platform/option"
)

// Input is some of a struct's options in a request. One that is left out stays as it is, and null empties it.
type Input[Settings any] struct{ Values option.Values }

// Shape returns the struct that it is decoded as.
func (Input[Settings]) Shape() reflect.Type {
	fields := slices.Collect(reflect.TypeFor[Settings]().Fields())
	for i, o := range option.Of[Settings]() {
		fields[i].Tag += inputTags(o.Flag, o.Name, o.Kind == option.List, o.Kind == option.Secret)
		if o.Kind != option.Secret {
			fields[i].Tag += ` null:"clears"`
		}
	}
	return reflect.StructOf(fields)
}

// inputTags tell package web that an option also goes by its key in the file, and that an empty secret sets nothing.
func inputTags(flag, name string, isList, isSecret bool) (tags reflect.StructTag) {
	if key := option.FileKey(flag, name, isList); key != name {
		tags += reflect.StructTag(` alias:"` + key + `"`)
	}
	if isSecret {
		tags += ` empty:"ignored"`
	}
	return tags
}

// UnmarshalJSON implements json.Unmarshaler.
func (in *Input[Settings]) UnmarshalJSON(body []byte) error {
	var settings Settings
	var members map[string]jsontext.Value
	if err := json.Unmarshal(body, &settings); err != nil {
		return err
	}
	if err := json.Unmarshal(body, &members); err != nil {
		return err
	}
	in.Values = option.Values{}
	for _, o := range option.Of[Settings]() {
		if _, given := members[o.Name]; given {
			in.Values[o.Name] = o.Get(settings)
		}
	}
	return nil
}
