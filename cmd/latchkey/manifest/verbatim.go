package manifest

import (
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/latchkey/latchkey/internal/platform/option"
)

// verbatimKey lets a dump keep a value that reading would otherwise trim or split. The admin API can store such values,
// and the change would matter: the single scope "a,b" would become two.
var verbatimKey = fileOnlyKey("verbatim", option.Switch,
	"Take this entry's values exactly as written: do not trim spaces or split at commas.")

func hasOuterSpace(text string) bool { return text != strings.TrimSpace(text) }

// needsVerbatim reports whether reading would change any of an item's values.
func (s *section) needsVerbatim(i item) bool {
	return slices.ContainsFunc(s.nonDefaultKeys(i), func(k key) bool {
		return slices.ContainsFunc(i.values[k.option.Name], func(value string) bool {
			return hasOuterSpace(value) || k.option.Kind == option.CommaList && strings.Contains(value, ",")
		})
	})
}

// cutVerbatim returns an entry's keys and values without verbatimKey, and whether verbatimKey is true.
func (r *reader) cutVerbatim(entry *yaml.Node) (rest []*yaml.Node, verbatim bool) {
	for pair := range slices.Chunk(entry.Content, 2) {
		if pair[0].Value != verbatimKey.name {
			rest = append(rest, pair...)
			continue
		}
		on, err := r.value(verbatimKey, pair[1])
		if verbatim = on != nil; err != nil {
			r.add(pair[0].Line, "%s", err)
		}
	}
	return rest, verbatim
}
