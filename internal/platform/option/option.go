// Package option reads what an operator can set from the tags of a struct, so that
// flags, the admin API and the console's forms are made from one declaration:
//
//	json   the member and the form field
//	flag   the command's flag; one that ends in -file takes the value from a file
//	label  and doc: what people read
//	for    the types that have it, if not all do
//	is     "fixed" once created, or "secret": never shown again
package option

import (
	"reflect"
	"slices"
	"strings"
)

// Kind says how a value is typed and shown.
type Kind int

// The kinds.
const (
	Text Kind = iota
	Switch
	List
	// Document is text of several lines.
	Document
	Secret
)

// Option is one field of the struct.
type Option struct {
	Name, Flag, Label, Help string
	Kind                    Kind
	Fixed                   bool
	// Required is for whoever knows that it is.
	Required bool

	types []string
	index []int
}

// Of returns the options of a struct whose fields are strings, booleans and lists of strings.
func Of[Settings any]() (options []Option) {
	for field := range reflect.TypeFor[Settings]().Fields() {
		tag := field.Tag
		o := Option{
			Flag: tag.Get("flag"), Label: tag.Get("label"), Help: tag.Get("doc"), Fixed: tag.Get("is") == "fixed",
			types: strings.Fields(tag.Get("for")), index: field.Index,
		}
		switch o.Name, _, _ = strings.Cut(tag.Get("json"), ","); {
		case field.Type.Kind() == reflect.Bool:
			o.Kind = Switch
		case field.Type.Kind() == reflect.Slice:
			o.Kind = List
		case tag.Get("is") == "secret":
			o.Kind = Secret
		case strings.HasSuffix(o.Flag, "-file"):
			o.Kind = Document
		}
		options = append(options, o)
	}
	return options
}

// IsFor reports whether a type has the option.
func (o Option) IsFor(kind string) bool { return len(o.types) == 0 || slices.Contains(o.types, kind) }

// Get returns the value in a struct as texts: a list's items, "on" for a switch that is, and nothing for no value.
func (o Option) Get(settings any) []string {
	switch field := reflect.Indirect(reflect.ValueOf(settings)).FieldByIndex(o.index); {
	case field.IsZero():
		return nil
	case o.Kind == Switch:
		return []string{"on"}
	case o.Kind == List:
		items, _ := field.Interface().([]string)
		return slices.Clone(items)
	default:
		return []string{field.String()}
	}
}

// Put is the reverse of Get, for a pointer to the struct.
func (o Option) Put(settings any, values []string) {
	switch field, text := reflect.ValueOf(settings).Elem().FieldByIndex(o.index), strings.Join(values, " "); {
	case text == "":
		field.SetZero()
	case o.Kind == Switch:
		field.SetBool(true)
	case o.Kind == List:
		field.Set(reflect.ValueOf(slices.Clone(values)))
	default:
		field.SetString(text)
	}
}

// Values is what an operator has said, by the names of the options. What is not named stays as it is.
type Values map[string][]string

// PutInto changes a struct, and names the options whose values are new.
func (v Values) PutInto(settings any, options []Option) (changed []Option) {
	for _, o := range options {
		if values, given := v[o.Name]; given {
			before := o.Get(settings)
			if o.Put(settings, values); !slices.Equal(before, o.Get(settings)) {
				changed = append(changed, o)
			}
		}
	}
	return changed
}

// Names lists options by name.
func Names(options []Option) string {
	names := make([]string, len(options))
	for i, o := range options {
		names[i] = o.Name
	}
	return strings.Join(names, " ")
}
