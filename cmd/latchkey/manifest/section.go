package manifest

import (
	"context"
	"maps"
	"slices"

	"github.com/latchkey/latchkey/internal/platform/option"
)

// section describes one of the file's lists. To add a kind of resource, declare a section and list it in sections.
type section struct {
	name, noun string
	// The first key is the entry's ID.
	keys []key
	// hasSecrets means that storing an item may seal a secret, which needs the vault.
	hasSecrets bool
	// open returns the section's store for one transaction.
	open func(Target) store
	// defaults, if set, returns the values that an item gets for the keys that it leaves out.
	defaults func(item) option.Values
	// isUnused, if set, reports whether the items are those of a new installation. dump then leaves the section out, so
	// that a release without the section can read the file.
	isUnused func([]item) bool
}

// store reads and changes one kind of item. It calls the same registry as the commands and the admin API.
type store interface {
	list(context.Context) ([]item, error)
	// put creates or updates an item, and writes nothing if the item already matches. For a new item, stored is nil.
	put(ctx context.Context, wanted item, stored *item) (putResult, error)
	remove(ctx context.Context, id string) error
}

// bufferedStore is a store that completes its changes in one step, after the last call of put or remove.
type bufferedStore interface {
	flush(context.Context) error
}

// putResult says what put did that a comparison of the item's keys cannot show.
type putResult struct {
	generatedSecret                 string
	secretReplaced, headersReplaced bool
	warnings                        []string
}

// sections are applied in this order, because an item may refer to items of an earlier section.
var sections = []*section{
	roleSection, scopeSection, clientSection, upstreamSection, scimSection, webhookSection, hookSection,
	orgRoleSection,
}

// sectionsWithRoles have the items that can name a role.
var sectionsWithRoles = []*section{clientSection, upstreamSection, scimSection}

func (s *section) idKey() key { return s.keys[0] }

// key finds a key by its name, or else by its option's name in the admin API.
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

// nonDefaultKeys returns the keys whose values differ from the item's defaults.
func (s *section) nonDefaultKeys(i item) []key {
	var defaults option.Values
	if s.defaults != nil {
		defaults = s.defaults(i)
	}
	return s.differences(defaults, i.values)
}

// isDumpOf reports whether an entry has exactly the values that dump would write for a stored item.
func (s *section) isDumpOf(entry, stored item) bool {
	dumped := option.Values{}
	for _, k := range s.nonDefaultKeys(stored) {
		dumped[k.option.Name] = stored.values[k.option.Name]
	}
	return maps.EqualFunc(entry.values, dumped, slices.Equal)
}

func (s *section) differences(a, b option.Values) []key {
	return slices.DeleteFunc(slices.Clone(s.keys),
		func(k key) bool { return !k.isDumped() || slices.Equal(a[k.option.Name], b[k.option.Name]) })
}
