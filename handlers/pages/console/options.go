package console

import (
	"net/url"
	"strings"

	"github.com/latchkey/latchkey/handlers/pages/page"
	settings "github.com/latchkey/latchkey/internal/platform/option"
)

var optionsForm = loadForm("options_form.html")

// optionFields is a form that is made from a struct's options.
type optionFields struct {
	New     bool
	options []settings.Option
}

// optionField is one of them as the form asks for it. Input names its template.
type optionField struct {
	page.Field
	Input string
}

// On returns the fields as a page shows them.
func (f optionFields) On(shown page.Page) (fields []optionField) {
	for _, o := range f.options {
		field := optionField{shown.Field(o.Name, o.Label, "text", "off").Hint(o.Help), "field"}
		switch o.Kind {
		case settings.Switch:
			field.Input = "check"
		case settings.List:
			field.Input, field.Help = "area", o.Help+" One on each line."
		case settings.Document:
			field.Input = "area"
		case settings.Secret:
			if field.Field = shown.Field(o.Name, o.Label, "password", "new-password").Hint(o.Help); !f.New {
				field.Help += " Leave it empty to keep it."
			}
		}
		field.Required = o.Required
		fields = append(fields, field)
	}
	return fields
}

// valuesOf is what the fields hold for stored settings.
func (f optionFields) valuesOf(stored any) url.Values {
	values := url.Values{}
	for _, o := range f.options {
		values[o.Name] = lines(o.Get(stored))
	}
	return values
}

// read returns the fields that were edited.
func (f optionFields) read(v *visit) settings.Values {
	values := settings.Values{}
	for _, o := range f.options {
		switch {
		case !v.edits.Edited(o.Name):
		case o.Kind == settings.List:
			values[o.Name] = v.linesOf(o.Name)
		default:
			values[o.Name] = []string{strings.ReplaceAll(v.text(o.Name), "\r\n", "\n")}
		}
	}
	return values
}

// particular is a setting as a page lists it.
type particular struct {
	Label  string
	Values []string
}

// particularsOf lists the options that have a value.
func particularsOf(options []settings.Option, stored any) (listed []particular) {
	for _, o := range options {
		switch values := o.Get(stored); {
		case values == nil:
		case o.Kind == settings.Switch:
			listed = append(listed, particular{o.Label, []string{"Yes"}})
		case o.Kind == settings.Document:
			listed = append(listed, particular{o.Label, []string{"Given"}})
		default:
			listed = append(listed, particular{o.Label, values})
		}
	}
	return listed
}
