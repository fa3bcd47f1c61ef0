package document

import (
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

const maxDepth = 32

type Shape uint8

// Numbers and booleans are kept as Text, exactly as written, so that a long ID loses no digits. Null is empty Text.
const (
	Text Shape = iota
	Object
	List
)

// Value is a parsed text, object or list, independent of the file's format.
type Value struct {
	Shape Shape
	Text  string
	// Members of a list have no names.
	Members []Member
}

type Member struct {
	Name string
	Value
}

func TextMember(name, text string) Member { return Member{name, Value{Text: text}} }

// Fold normalizes a name to lower-case letters and digits, so that first_name, firstName and "First Name" are equal.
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

// Has reports whether an object has a member with the folded name.
func (v Value) Has(folded string) bool { return v.index(folded) >= 0 }

// Get tries the folded names in order, and returns the first member that is not empty.
func (v Value) Get(folded ...string) Value {
	for _, name := range folded {
		if i := v.index(name); i >= 0 && !v.Members[i].Empty() {
			return v.Members[i].Value
		}
	}
	return Value{}
}

// Take is like Get, but also removes all the named members. Copies of the value are not affected.
func (v *Value) Take(folded ...string) Value {
	taken := v.Get(folded...)
	for _, name := range folded {
		if i := v.index(name); i >= 0 {
			v.Members = slices.Concat(v.Members[:i], v.Members[i+1:])
		}
	}
	return taken
}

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

// Parsed decodes a text that holds a JSON object or array. It returns any other value unchanged.
func (v Value) Parsed() Value {
	if v.Shape == Text && v.Text != "" && (v.Text[0] == '{' || v.Text[0] == '[') {
		if inner, err := ParseJSON([]byte(v.Text)); err == nil {
			return inner
		}
	}
	return v
}
