package view

import (
	"fmt"
	"reflect"
	"strconv"
	"strings"
	"sync"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/latchkey/latchkey/internal/platform/option"
)

// Resource is the JSON of a managed resource. It has a member for each option of Stored except the secrets, and then
// the members of Extra, a struct with what the server adds.
type Resource[Stored, Extra any] struct {
	Stored *Stored
	Extra  Extra
}

// layout is the struct type that a Resource is encoded as. It has a field for each of the options, and then Extra.
type layout struct {
	options []option.Option
	shape   reflect.Type
}

// layouts caches the layout of each Resource type.
var layouts sync.Map

func (r Resource[Stored, Extra]) layout() layout {
	cached, _ := layouts.Load(reflect.TypeOf(r))
	l, found := cached.(layout)
	if found {
		return l
	}
	l.options = option.Readable(option.Of[Stored]())
	var fields []reflect.StructField
	for i, o := range l.options {
		if o.Kind == option.Duration {
			o.Help += " In seconds; null means the server's setting."
		}
		fields = append(fields, optionField(i, o, o.Kind == option.JSON))
	}
	l.shape = reflect.StructOf(
		append(fields, reflect.StructField{Name: "Extra", Type: reflect.TypeFor[Extra](), Anonymous: true}))
	layouts.Store(reflect.TypeOf(r), l)
	return l
}

// Shape returns the struct type that the resource is encoded as, for the OpenAPI document.
func (r Resource[Stored, Extra]) Shape() reflect.Type { return r.layout().shape }

func (r Resource[Stored, Extra]) MarshalJSONTo(encoder *jsontext.Encoder) error {
	l := r.layout()
	out := reflect.New(l.shape).Elem()
	for i, o := range l.options {
		out.Field(i).Set(jsonValue(o, o.Get(r.Stored)))
	}
	out.Field(len(l.options)).Set(reflect.ValueOf(r.Extra))
	return json.MarshalEncode(encoder, out.Interface())
}

// optionField returns the struct field for an option's JSON member.
func optionField(i int, o option.Option, omitZero bool) reflect.StructField {
	name := o.Name
	if omitZero {
		name += ",omitzero"
	}
	return reflect.StructField{
		Name: "Option" + strconv.Itoa(i), Type: jsonValue(o, nil).Type(),
		Tag: reflect.StructTag(fmt.Sprintf("json:%q doc:%q", name, o.HelpWithChoices())),
	}
}

// jsonValue converts an option's value to the Go type of its JSON member.
func jsonValue(o option.Option, values []string) reflect.Value {
	switch text := strings.Join(values, " "); {
	case o.IsList():
		return reflect.ValueOf(values)
	case o.Kind == option.Switch:
		return reflect.ValueOf(text != "")
	case o.Kind == option.JSON:
		return reflect.ValueOf(append(jsontext.Value(nil), text...)) // nil if the text is empty
	case o.Kind == option.Duration:
		if seconds, err := strconv.ParseFloat(text, 64); err == nil {
			return reflect.ValueOf(new(int64(seconds)))
		}
		return reflect.ValueOf((*int64)(nil))
	default:
		return reflect.ValueOf(text)
	}
}
