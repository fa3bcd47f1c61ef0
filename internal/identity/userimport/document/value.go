package document

import (
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// maxDepth is how deeply values may be nested.
const maxDepth = 32

// Shape says what a value is made of.
type Shape uint8

// The shapes. Numbers and flags are text as they were written, so that a long id loses no digit; null is empty text.
const (
	Text Shape = iota
	Object
	List
)

// Value is a piece of a file, whatever its format.
type Value struct {
	Shape Shape
	Text  string
	// Members of a list have no names.
	Members []Member
}

// Member is a value inside another.
type Member struct {
	Name string
	Value
}

// Named returns a member that is text.
func Named(name, text string) Member { return Member{name, Value{Text: text}} }

// Fold drops what differs between first_name, firstName and "First Name".
func Fold(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, name)
}

// foldsTo is Fold(name) == folded, for an ASCII folded, without the allocation.
func foldsTo(name, folded string) bool {
	for _, r := range name {
		if !unicode.IsLetter(r) && !unicode.IsDigit(r) {
			continue
		}
		if folded == "" || r >= utf8.RuneSelf || byte(unicode.ToLower(r)) != folded[0] {
			return false
		}
		folded = folded[1:]
	}
	return folded == ""
}

func (v Value) index(folded string) int {
	return slices.IndexFunc(v.Members, func(m Member) bool { return foldsTo(m.Name, folded) })
}

// Has reports whether an object has a member, by its folded name.
func (v Value) Has(folded string) bool { return v.index(folded) >= 0 }

// Get returns the first of the members that is not empty, by their folded names.
func (v Value) Get(folded ...string) Value {
	for _, name := range folded {
		if i := v.index(name); i >= 0 && !v.Members[i].Empty() {
			return v.Members[i].Value
		}
	}
	return Value{}
}

// Take is Get, and removes those members. Copies of the value keep them.
func (v *Value) Take(folded ...string) Value {
	taken := v.Get(folded...)
	for _, name := range folded {
		if i := v.index(name); i >= 0 {
			v.Members = slices.Concat(v.Members[:i], v.Members[i+1:])
		}
	}
	return taken
}

// Empty reports whether a value says nothing.
func (v Value) Empty() bool { return v.Text == "" && len(v.Members) == 0 }

// Items returns the items of a list. Any other value is a list of one, unless it is empty.
func (v Value) Items() []Member {
	if v.Shape == List || v.Empty() {
		return v.Members
	}
	return []Member{{Value: v}}
}

// First returns the text of a value, or of a list's first item.
func (v Value) First() string {
	if v.Shape == List && len(v.Members) > 0 {
		return v.Members[0].Text
	}
	return v.Text
}

// Parsed returns the object or list that a text holds as JSON, or else the value itself.
func (v Value) Parsed() Value {
	if v.Shape == Text && v.Text != "" && (v.Text[0] == '{' || v.Text[0] == '[') {
		if inner, err := ParseJSON([]byte(v.Text)); err == nil {
			return inner
		}
	}
	return v
}
