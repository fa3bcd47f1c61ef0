package web

import (
	"reflect"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// inputField describes one field of a route's input type. It is read from these struct tags:
//
//	json   the field's name
//	alias  a second name that is also accepted
//	null   "clears" if null removes the stored value; otherwise null does nothing
//	empty  "ignored" if "", [] or 0 does nothing
type inputField struct {
	name, alias             string
	takesNull, ignoresEmpty bool
}

// shaped is an input type with custom JSON decoding. Shape returns a struct type that describes the JSON.
type shaped interface{ Shape() reflect.Type }

// inputFields lists the fields of a struct, and of those that it embeds. The type may be nil.
func inputFields(t reflect.Type) (fields []inputField) {
	if t == nil {
		return nil
	}
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	if custom, ok := reflect.Zero(t).Interface().(shaped); ok {
		t = custom.Shape()
	}
	for declared := range t.Fields() {
		switch name, _, _ := strings.Cut(declared.Tag.Get("json"), ","); {
		case declared.Anonymous && name == "":
			fields = append(fields, inputFields(declared.Type)...)
		case name != "" && name != "-":
			fields = append(fields, inputField{
				name: name, alias: declared.Tag.Get("alias"), ignoresEmpty: declared.Tag.Get("empty") == "ignored",
				takesNull: TakesNull(declared),
			})
		}
	}
	return fields
}

// TakesNull reports whether null in a field of a request means something other than leaving the field out.
func TakesNull(field reflect.StructField) bool {
	return field.Tag.Get("null") == "clears" || decodesItself(field.Type)
}

// decodesItself reports whether a type has its own unmarshaler, and so can tell null from a missing field.
func decodesItself(t reflect.Type) bool {
	pointer := reflect.PointerTo(t)
	return t != reflect.TypeFor[time.Time]() && (pointer.Implements(reflect.TypeFor[json.Unmarshaler]()) ||
		pointer.Implements(reflect.TypeFor[json.UnmarshalerFrom]()))
}

func (f inputField) hasName(name string) bool {
	return name == f.name || name != "" && name == f.alias
}

// ignores reports whether sending a value is the same as leaving the field out.
func (f inputField) ignores(value jsontext.Value) bool {
	switch canonical(value) {
	case `null`:
		return !f.takesNull
	case `""`, `[]`, `0`:
		return f.ignoresEmpty
	}
	return false
}

// canonical gives equal JSON values the same text.
func canonical(value jsontext.Value) string {
	value = value.Clone()
	_ = value.Canonicalize() // It has been parsed already.
	return string(value)
}
