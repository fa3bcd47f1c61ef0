package manifest

import (
	"strings"

	"github.com/latchkey/latchkey/internal/platform/option"
	"github.com/latchkey/latchkey/internal/platform/set"
)

// form says how a key's value is written.
type form int

const (
	formText form = iota
	formSwitch
	formDuration
	// formList is a list, or one item. In formWords, spaces and commas separate items too.
	formList
	formWords
	// formDocument is text of several lines, and formJSON may also be written as a map.
	formDocument
	formJSON
	// formFile and formEnv say where the value is.
	formFile
	formEnv
	// formSecret is a key that is refused: no secret belongs in the file.
	formSecret
)

// key is one thing that an entry can say.
type key struct {
	name string
	// option is the name of the value, which the admin API uses and the file accepts too.
	option string
	form   form
	help   string
	// choices, if any, are the values for an editor to offer.
	choices []string
	// verbatim is set while an entry with verbatimKey is read.
	verbatim bool
}

// isStored reports whether it is the key under which dump writes its option.
func (k key) isStored() bool { return k.form < formFile }

// keysOf names an option's keys after its flag.
func keysOf(flag, field string, f form, help string) []key {
	name := option.FileKey(flag, field, f == formList || f == formWords)
	switch f {
	case formDocument, formJSON:
		return []key{
			{name: name, option: field, form: f, help: help},
			{name: name + "_file", option: field, form: formFile, help: help + " Give its file."},
		}
	case formSecret:
		return []key{
			{name: name, option: field, form: f},
			{name: name + "_file", option: field, form: formFile, help: help + " Give its file."},
			{name: name + "_env", option: field, form: formEnv, help: help + " Name its variable."},
		}
	}
	return []key{{name: name, option: field, form: f, help: help}}
}

func optionKeys(options []option.Option) (keys []key) {
	forms := map[option.Kind]form{
		option.Switch: formSwitch, option.List: formList, option.Document: formDocument, option.Secret: formSecret,
	}
	for _, o := range options {
		keys = append(keys, keysOf(o.Flag, o.Name, forms[o.Kind], o.Help)...)
	}
	return keys
}

// offering sets the choices of options, by their names.
func offering(keys []key, choices map[string][]string) []key {
	for i, k := range keys {
		keys[i].choices = choices[k.option]
	}
	return keys
}

// closest returns the name that shares most pairs of letters with a misspelt one, if that is about half of them.
func closest(typed string, names []string) (best string) {
	pairs := func(text string) (all []string) {
		text = " " + strings.NewReplacer("_", "", "-", "").Replace(strings.ToLower(text[:min(len(text), 64)])) + " "
		for i := range len(text) - 1 {
			all = append(all, text[i:i+2])
		}
		return all
	}
	top := 0.45
	for _, name := range names {
		a, b := pairs(typed), pairs(name)
		if score := float64(2*len(set.Common(a, b))) / float64(len(a)+len(b)); score > top {
			best, top = name, score
		}
	}
	return best
}
