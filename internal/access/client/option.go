package client

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// Kind says how an option's value is typed and shown.
type Kind int

// The kinds, each with the type of its field.
const (
	Text       Kind = iota // string
	TypeChoice             // string, of Types
	Switch                 // bool
	GrantList              // storage.Words, of Grants
	ScopeList              // storage.Words, which a flag may separate by commas
	WordList               // storage.Words
	URIList                // storage.Words, shown one to a line
	LineList               // storage.Lines, whose items may hold spaces
	KeySet                 // string: a JSON document, which a flag reads from a file
	Secret                 // none: a flag reads it from a file, and only its hash is kept
	Duration               // *storage.Millis, nil for the server's setting
)

// Option is one thing that an operator can say of a client.
type Option struct {
	// Name is the JSON member and the form field, and Flag the command's flag.
	Name, Flag string
	Kind       Kind
	// Fixed options are set only when the client is created.
	Fixed bool
	// Basic options are all that most apps need.
	Basic bool

	Label, Help string
	// Section starts a part of the console's form.
	Section string
	// Set and Unset are what the console shows for a switch that is on, and for no value.
	Set, Unset string

	field func(*storage.Client) any
}

// IsList reports whether the option has any number of values.
func (o Option) IsList() bool {
	return slices.Contains([]Kind{GrantList, ScopeList, WordList, URIList, LineList}, o.Kind)
}

// Get returns a client's value as texts: a list's items, "on" for a switch
// that is, seconds for a duration, and nothing for no value.
func (o Option) Get(c *storage.Client) (values []string) {
	switch field := o.field(c).(type) {
	case *string:
		if *field != "" {
			values = []string{*field}
		}
	case *bool:
		if *field {
			values = []string{"on"}
		}
	case *storage.Words:
		values = slices.Clone(*field)
	case *storage.Lines:
		values = slices.Clone(*field)
	case **storage.Millis:
		if *field != nil {
			values = []string{strconv.FormatFloat((*field).Duration().Seconds(), 'f', -1, 64)}
		}
	}
	return values
}

// Put is the reverse of Get. Whether the value is allowed is checked when the client is stored.
func (o Option) Put(c *storage.Client, values []string) error {
	text := strings.Join(values, " ")
	switch field := o.field(c).(type) {
	case *string:
		*field = text
	case *bool:
		*field = text != ""
	case *storage.Words:
		*field = slices.Clone(values)
	case *storage.Lines:
		*field = slices.Clone(values)
	case **storage.Millis:
		if *field = nil; text == "" {
			return nil
		}
		duration, err := time.ParseDuration(text + "s")
		if _, notNumber := strconv.ParseFloat(text, 64); err != nil || notNumber != nil {
			return refusal.InvalidField(o.Name, o.Label+" must be a number of seconds")
		}
		*field = new(storage.Millis(duration.Milliseconds()))
	}
	return nil
}

// Values is what an operator has said, by the names of the options, as Put takes it.
type Values map[string][]string

func (v Values) text(name string) string { return strings.Join(v[name], " ") }

// putInto changes a client: first to the defaults of a type, then to the other values.
func (v Values) putInto(c *storage.Client) error {
	if _, given := v["type"]; v.text("type") != "" {
		applyType(c, v.text("type"))
	} else if given && c.Type != "" { // its tokens would get the first-party audience
		return refusal.InvalidField("type", "A client's type can be changed, but not removed")
	}
	if v.text("public") != "" && !c.Public {
		c.PKCEOptional = false
	}
	for _, option := range Options {
		if values, given := v[option.Name]; given {
			if err := option.Put(c, values); err != nil {
				return err
			}
		}
	}
	return nil
}

// requireUnchanged refuses values that differ from a stored client's fixed options.
func (v Values) requireUnchanged(c *storage.Client) error {
	for _, option := range Options {
		values, given := v[option.Name]
		if given && option.Fixed && strings.Join(values, " ") != strings.Join(option.Get(c), " ") {
			return refusal.New(refusal.Invalid, "A client's id cannot be changed")
		}
	}
	return nil
}
