package userimport

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/userimport/document"
)

// maxNames bounds the names that are remembered, since each JSON object can bring new ones.
const maxNames = 100

// columns holds what the operator has said about columns, and remembers those that nobody understands.
type columns struct {
	// given has the operator's meanings by folded name, and unseen the mapped names that no file has had yet.
	given  map[string]meaning
	unseen map[string]string

	ignored, suspects map[string]bool
	// closures are the kinds that a known column gives.
	closures map[string]bool
	// knowsFactors says that a known column tells who has a second factor.
	knowsFactors bool
}

// newColumns reads texts of the form FIELD=COLUMN, and the names to ignore.
func newColumns(mappings, ignore []string) (*columns, error) {
	c := &columns{
		given: map[string]meaning{}, unseen: map[string]string{},
		ignored: map[string]bool{}, suspects: map[string]bool{}, closures: map[string]bool{},
	}
	for _, name := range ignore {
		c.given[document.Fold(name)] = meaning{Field: fieldIgnored}
	}
	for _, mapping := range mappings {
		name, column, _ := strings.Cut(mapping, "=")
		to, folded := usualMeanings()[document.Fold(name)], document.Fold(column)
		if key, ok := strings.CutPrefix(name, "attr."); ok && account.AttributeKeyProblem(key) == "" {
			to = meaning{Field: fieldAttribute, Key: key}
		} else if to.Field == unknown || to.Field > fieldSubject || folded == "" {
			return nil, fmt.Errorf("--map %.80q must be FIELD=COLUMN, with one of the fields %s", mapping,
				strings.Join(MappableFields(), ", "))
		}
		if _, twice := c.given[folded]; twice {
			return nil, fmt.Errorf("the column %.80q is mapped or ignored twice", column)
		}
		to.Rank = mapped
		c.given[folded], c.unseen[folded] = to, column
	}
	return c, nil
}

// byOperator returns the meaning that the operator gave a column.
func (c *columns) byOperator(path string) (meaning, bool) {
	if len(c.given) == 0 {
		return meaning{}, false
	}
	folded := document.Fold(path)
	delete(c.unseen, folded)
	found, ok := c.given[folded]
	return found, ok
}

// withoutIgnored keeps what the operator ignores from a system's own reader.
func (c *columns) withoutIgnored(members []document.Member) []document.Member {
	if len(c.given) == 0 {
		return members
	}
	return slices.DeleteFunc(slices.Clone(members), func(member document.Member) bool {
		ignored := c.given[document.Fold(member.Name)].Field == fieldIgnored
		if ignored {
			remember(c.ignored, member.Name)
		}
		return ignored
	})
}

func usualMeaning(name string) meaning {
	folded := document.Fold(name)
	if found, ok := markerMeaning(folded); ok {
		return found
	}
	switch name {
	case "_id": // an id beside it is the app's own
		return meaning{Field: fieldID, Rank: likely}
	case document.KeyName:
		return meaning{Field: fieldUsername, Rank: lastResort}
	}
	return usualMeanings()[folded]
}

// hint helps to find a file's header.
func (c *columns) hint(name string) document.Hint {
	found, ok := c.given[document.Fold(name)]
	if !ok {
		found = usualMeaning(name)
	}
	switch found.Field {
	case unknown:
		return document.Unknown
	case fieldEmail:
		return document.Email
	case fieldID, fieldUsername:
		return document.Key
	}
	return document.Known
}

func remember(names map[string]bool, name string) {
	if name = name[:min(len(name), 64)]; len(names) < maxNames && !names[name] {
		names[strings.ToValidUTF8(strings.Clone(name), "")] = true
	}
}

// check fails if the operator has yet to decide on a column, or has named one that does not exist.
func (c *columns) check() error {
	if len(c.unseen) > 0 {
		return fmt.Errorf("--map names columns that no file has: %q", slices.Sorted(maps.Values(c.unseen)))
	}
	var open []string
	for _, name := range slices.Sorted(maps.Keys(c.suspects)) {
		remark := c.knowsFactors && mentions(name, "backupcode* recoverycode*")
		for closure := range c.closures {
			remark = remark || isRemarkOn(name, closure)
		}
		if !remark {
			open = append(open, name)
		}
	}
	if len(open) == 0 {
		return nil
	}
	return fmt.Errorf("these columns may close an account or hold a second factor, and are not understood: %q\n"+
		"Say what each means, as in --map disabled=COLUMN (or enabled, disabled_at, disabled_until, "+
		"account_expires_at, status, totp_secret, mfa_enabled), or pass --ignore COLUMN", open)
}

// blank returns columns with the same meanings, which have seen nothing.
func (c *columns) blank() *columns {
	return &columns{
		given: c.given, ignored: map[string]bool{}, suspects: map[string]bool{}, closures: map[string]bool{},
	}
}
