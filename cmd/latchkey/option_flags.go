package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/latchkey/latchkey/internal/platform/option"
)

// optionFlags is a flag for each of a struct's options.
type optionFlags struct {
	set     *pflag.FlagSet
	options []option.Option
}

// addOptionFlags leaves the fixed options out, unless the thing is a new one.
func addOptionFlags(set *pflag.FlagSet, options []option.Option, isNew bool) optionFlags {
	options = slices.DeleteFunc(slices.Clone(options), func(o option.Option) bool { return o.Fixed && !isNew })
	set.SortFlags = false
	for _, o := range options {
		switch o.Kind {
		case option.Switch:
			set.Bool(o.Flag, false, o.Help)
		case option.List:
			set.StringArray(o.Flag, nil, o.Help+" Repeatable.")
		case option.Document, option.Secret:
			set.String(o.Flag, "", o.Help+" Give its `file`, or - for standard input.")
		default:
			set.String(o.Flag, "", o.Help)
		}
	}
	return optionFlags{set, options}
}

// values returns the options whose flags were given, and whether a secret is among them.
func (f optionFlags) values() (given option.Values, hasSecret bool, err error) {
	given = option.Values{}
	for _, o := range f.options {
		flag := f.set.Lookup(o.Flag)
		if !flag.Changed {
			continue
		}
		list, isList := flag.Value.(pflag.SliceValue)
		switch text := flag.Value.String(); {
		case isList:
			given[o.Name] = list.GetSlice()
		case text == "" && o.Kind == option.Secret: // as from an unset variable
			return nil, false, fmt.Errorf("--%s needs a file", o.Flag)
		case text == "", o.Kind == option.Switch && text == "false":
			given[o.Name] = nil
		case o.Kind == option.Document, o.Kind == option.Secret:
			if text, err = readFlagFile(o.Flag, text); err != nil {
				return nil, false, err
			}
			given[o.Name], hasSecret = []string{text}, hasSecret || o.Kind == option.Secret
		default:
			given[o.Name] = []string{strings.TrimSpace(text)}
		}
	}
	return given, hasSecret, nil
}

func readFlagFile(flag, path string) (string, error) { return option.ReadFile("--"+flag, path) }
