package manifest

import (
	"context"
	"maps"
	"slices"

	"github.com/latchkey/latchkey/internal/platform/option"
)

// section is one of the file's lists.
type section struct {
	name, noun string
	// keys start with the one that names an entry.
	keys []key
	// hasSecrets means that storing an item may seal a secret, which needs the vault.
	hasSecrets bool
	// open returns the rules for its items, over one transaction.
	open func(Target) store
	// defaults, if set, returns the values that an item has without saying so.
	defaults func(item) option.Values
}

// store changes one kind of item, through the rules that every other way of changing it has.
type store interface {
	list(context.Context) ([]item, error)
	// put makes an item as it is wanted, and writes nothing if it is. The stored one is nil if there is none.
	put(ctx context.Context, wanted item, stored *item) (secretChange, error)
	remove(ctx context.Context, id string) error
}

// secretChange is what has become of an item's secret.
type secretChange struct {
	generated string
	replaced  bool
}

// sections are in the order in which they are applied: each may name those before it.
var sections = []*section{roleSection, scopeSection, clientSection, upstreamSection, webhookSection}

func (s *section) idKey() key { return s.keys[0] }

// key finds a key by its name, or else by that of its option.
func (s *section) key(name string) (key, bool) {
	at := slices.IndexFunc(s.keys, func(k key) bool { return k.name == name })
	if at < 0 {
		at = slices.IndexFunc(s.keys, func(k key) bool { return k.option.Name == name })
	}
	if at < 0 {
		return key{}, false
	}
	return s.keys[at], true
}

func (s *section) keyNames() (names []string) {
	for _, k := range s.keys {
		if !k.isRefused() {
			names = append(names, k.name)
		}
	}
	return names
}

// said returns the keys in which an item differs from its defaults.
func (s *section) said(i item) []key {
	var defaults option.Values
	if s.defaults != nil {
		defaults = s.defaults(i)
	}
	return s.differences(defaults, i.values)
}

// isDumpOf reports whether an entry says just what a dump says of a stored item.
func (s *section) isDumpOf(entry, stored item) bool {
	dumped := option.Values{}
	for _, k := range s.said(stored) {
		dumped[k.option.Name] = stored.values[k.option.Name]
	}
	return maps.EqualFunc(entry.values, dumped, slices.Equal)
}

func (s *section) differences(a, b option.Values) []key {
	return slices.DeleteFunc(slices.Clone(s.keys),
		func(k key) bool { return !k.isDumped() || slices.Equal(a[k.option.Name], b[k.option.Name]) })
}
