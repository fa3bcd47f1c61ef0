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

// Field describes a required input. It shows again what was typed, unless that is a secret.
func (p Page) Field(name, label, kind, autocomplete string) Field {
	field := Field{ID: name, Name: name, Label: label, Type: kind, Autocomplete: autocomplete, Required: true}
	if kind == "email" { // Browsers rewrite an international domain in such a field, and refuse other letters.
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

// Optional lets the field be empty.
func (f Field) Optional() Field {
	f.Required = false
	return f
}

// Numeric asks a phone for its keypad.
func (f Field) Numeric() Field {
	f.InputMode = "numeric"
	return f
}

// Focus puts the cursor into the field.
func (f Field) Focus() Field {
	f.Focused = true
	return f
}

// Hint adds a line of help.
func (f Field) Hint(help string) Field {
	f.Help = help
	return f
}

// Default gives the field a value unless one was typed.
func (f Field) Default(value string) Field {
	if f.Value == "" && f.Problem == "" {
		f.Value = value
	}
	return f
}

// DescribedBy lists the ids of the texts that screen readers read with the field.
func (f Field) DescribedBy() string {
	var ids []string
	if f.Focused && f.underAlert && f.Problem == "" { // The cursor has jumped past the alert.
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
