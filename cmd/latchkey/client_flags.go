package main

import (
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/access/client"
)

// clientFlags is a flag for each of client.Options.
type clientFlags struct {
	set     *pflag.FlagSet
	options []client.Option
}

// addClientFlags leaves the fixed options out, unless the client is a new one.
func addClientFlags(set *pflag.FlagSet, isNew bool) clientFlags {
	options := slices.DeleteFunc(slices.Clone(client.Options),
		func(option client.Option) bool { return option.Fixed && !isNew })
	for _, option := range options {
		switch option.Kind {
		case client.Switch:
			set.Bool(option.Flag, false, option.Help)
		case client.GrantList:
			grants := strings.Join(view.All(client.Grants, client.ShortGrant), ", ")
			set.StringSlice(option.Flag, nil, option.Help+" Repeatable: "+grants+".")
		case client.ScopeList:
			set.StringSlice(option.Flag, nil, option.Help+" Repeatable.")
		case client.TypeChoice:
			set.String(option.Flag, "", option.Help+" One of "+strings.Join(client.Types, ", ")+".")
		case client.WordList, client.URIList, client.LineList: // whose items may hold commas
			set.StringArray(option.Flag, nil, option.Help+" Repeatable.")
		case client.KeySet, client.Secret:
			set.String(option.Flag, "", option.Help+" Give its `file`.")
		default:
			set.String(option.Flag, "", option.Help)
		}
	}
	return clientFlags{set, options}
}

// values returns the options whose flags were given.
func (f clientFlags) values() (client.Values, error) {
	given := client.Values{}
	for _, option := range f.options {
		if flag := f.set.Lookup(option.Flag); flag.Changed {
			values, err := readFlag(option, flag.Value)
			if err != nil {
				return nil, err
			}
			given[option.Name] = values
		}
	}
	return given, nil
}

func readFlag(option client.Option, value pflag.Value) ([]string, error) {
	if list, isList := value.(pflag.SliceValue); isList {
		switch items := list.GetSlice(); {
		case option.Kind == client.ScopeList:
			return strings.Fields(strings.Join(items, " ")), nil
		case slices.Equal(items, []string{""}):
			return nil, nil
		default:
			return items, nil
		}
	}
	switch text := value.String(); {
	case text == "" && option.Kind == client.Secret: // as from an unset variable
		return nil, errors.New("--secret-file needs a file")
	case text == "", option.Kind == client.Switch && text == "false":
		return nil, nil
	case option.Kind == client.Switch:
		return []string{"on"}, nil
	case option.Kind == client.Duration:
		duration, err := durationFlag(option.Flag, text)
		return []string{strconv.FormatFloat(duration.Seconds(), 'f', -1, 64)}, err
	case option.Kind == client.KeySet, option.Kind == client.Secret:
		content, err := readFlagFile(option.Flag, text)
		return []string{content}, err
	default:
		return []string{text}, nil
	}
}
