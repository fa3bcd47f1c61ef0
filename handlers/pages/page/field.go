package page

import "strings"

// Field is the input of the "field" template.
type Field struct {
	ID, Name, Label, Type, Autocomplete string
	InputMode                           string
	Value, Help, Problem                string
	Required, Focused                   bool

	underAlert bool
}

// Field returns a required input. The submitted value is filled in again, except for a password or one-time code.
func (p Page) Field(name, label, kind, autocomplete string) Field {
	field := Field{ID: name, Name: name, Label: label, Type: kind, Autocomplete: autocomplete, Required: true}
	if kind == "email" { // With type=email, browsers punycode the domain and reject other non-ASCII letters.
		field.Type, field.InputMode = "text", "email"
	}
	if kind != "password" && autocomplete != "one-time-code" {
		field.Value = p.form.Get(name)
	}
	if p.Problem != nil {
		field.Problem, field.underAlert = p.Problem.Fields.ByName()[name], true
	}
	return field
}

func (f Field) Optional() Field {
	f.Required = false
	return f
}

func (f Field) Numeric() Field {
	f.InputMode = "numeric"
	return f
}

func (f Field) Focus() Field {
	f.Focused = true
	return f
}

func (f Field) Hint(help string) Field {
	f.Help = help
	return f
}

// Default sets the value unless the field already has a value or an error.
func (f Field) Default(value string) Field {
	if f.Value == "" && f.Problem == "" {
		f.Value = value
	}
	return f
}

// DescribedBy lists the ids of the texts that screen readers read with the field.
func (f Field) DescribedBy() string {
	var ids []string
	if f.Focused && f.underAlert && f.Problem == "" { // Autofocus makes a screen reader skip the alert.
		ids = append(ids, "alert")
	}
	if f.Help != "" && f.Problem == "" {
		ids = append(ids, f.ID+"-help")
	}
	if f.Problem != "" {
		ids = append(ids, f.ID+"-problem")
	}
	return strings.Join(ids, " ")
}
