package userimport

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/userimport/document"
)

// maxNames bounds the column names kept for the report, because every JSON object can have new ones.
const maxNames = 100

// columns holds the operator's --map and --ignore options, and collects the columns that are not understood.
type columns struct {
	// overrides holds the options by folded column name. unseen holds the mapped columns not yet found in any file.
	overrides map[string]meaning
	unseen    map[string]string
	// mappedRoots holds the folded first name of each mapped path.
	mappedRoots []string
	// hasOrgs is true if the server has an organisation, and mapsOrgs if --map names a field for memberships.
	// unreadOrgs is true if a column for memberships was not read because neither is.
	hasOrgs, mapsOrgs, unreadOrgs bool

	ignored, unresolved map[string]bool
	// closedStates holds the entries of the package-level closedStates for which a column was recognized.
	closedStates map[string]bool
	// hasFactorColumn is true if a recognized column says who has a second factor.
	hasFactorColumn bool
	// possibleHashes holds the unknown columns that gave a user their only hash. See hash_column.go.
	possibleHashes            map[string]bool
	hasKnownHash, hashInDoubt bool
}

// newColumns parses the values of --map (FIELD=COLUMN) and --ignore.
func newColumns(mappings, ignore []string) (*columns, error) {
	c := (&columns{overrides: map[string]meaning{}}).emptyCopy()
	for _, name := range ignore {
		c.overrides[document.Fold(name)] = meaning{Field: fieldIgnored}
	}
	for _, mapping := range mappings {
		name, column, _ := strings.Cut(mapping, "=")
		to, folded := defaultMeanings()[document.Fold(name)], document.Fold(column)
		if attribute, ok := attributeMeaning(name); ok {
			to = attribute
		} else if to.Field == unknown || to.Field > fieldSubject || folded == "" {
			return nil, fmt.Errorf("--map %.80q must be FIELD=COLUMN, with one of the fields %s", mapping,
				strings.Join(MappableFields(), ", "))
		}
		if _, twice := c.overrides[folded]; twice {
			return nil, fmt.Errorf("the column %.80q is mapped or ignored twice", column)
		}
		root, _, _ := strings.Cut(column, ".")
		to.Rank, c.mappedRoots = mapped, append(c.mappedRoots, document.Fold(root))
		c.overrides[folded], c.unseen[folded] = to, column
		c.mapsOrgs = c.mapsOrgs || to.Field.isAboutOrgs()
	}
	return c, nil
}

// override returns the meaning that the operator gave a column, and marks the column as seen.
func (c *columns) override(path string) (meaning, bool) {
	if len(c.overrides) == 0 {
		return meaning{}, false
	}
	folded := document.Fold(path)
	delete(c.unseen, folded)
	found, ok := c.overrides[folded]
	return found, ok
}

// withoutIgnored removes the columns named in --ignore, so that a system's read function does not see them.
func (c *columns) withoutIgnored(members []document.Member) []document.Member {
	if len(c.overrides) == 0 {
		return members
	}
	return slices.DeleteFunc(slices.Clone(members), func(member document.Member) bool {
		ignored := c.overrides[document.Fold(member.Name)].Field == fieldIgnored
		if ignored {
			addColumnName(c.ignored, member.Name)
		}
		return ignored
	})
}

// withMapped puts back the columns named in --map that a system's read function has removed.
func (c *columns) withMapped(members, original []document.Member) []document.Member {
	for _, root := range c.mappedRoots {
		isRoot := func(member document.Member) bool { return document.Fold(member.Name) == root }
		if i := slices.IndexFunc(original, isRoot); i >= 0 && !slices.ContainsFunc(members, isRoot) {
			members = append(slices.Clip(members), original[i])
		}
	}
	return members
}

// attributeMeaning reads the name of a single attribute, such as attr.plan.
func attributeMeaning(name string) (meaning, bool) {
	key, ok := strings.CutPrefix(name, "attr.")
	return meaning{Field: fieldAttribute, Key: key, Rank: exact}, ok && account.AttributeKeyProblem(key) == ""
}

func defaultMeaning(name string) meaning {
	// A key such as disabled or api_secret becomes an attribute only with --map, so that nobody imports it by mistake.
	found, ok := attributeMeaning(name)
	if ok && !isSecurityColumn(found.Key) && !containsWord(found.Key, secretWords) {
		return found
	}
	folded := document.Fold(name)
	if found, ok := markerMeaning(folded); ok {
		return found
	}
	switch name {
	case "_id": // MongoDB's ID ranks below an id column, which is the app's own
		return meaning{Field: fieldID, Rank: likely}
	case document.KeyName:
		return meaning{Field: fieldUsername, Rank: lastResort}
	}
	if found := defaultMeanings()[folded]; !found.Field.isAboutOrgs() { // readsOrgs decides on those
		return found
	}
	return meaning{}
}

func (c *columns) hint(name string) document.Hint {
	found, ok := c.overrides[document.Fold(name)]
	if !ok {
		found = defaultMeaning(name)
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

func addColumnName(names map[string]bool, name string) {
	if name = name[:min(len(name), 64)]; len(names) < maxNames && !names[name] {
		names[strings.ToValidUTF8(strings.Clone(name), "")] = true
	}
}

// check fails if --map names a missing column, or if a security-relevant column is neither understood nor ignored.
func (c *columns) check() error {
	if len(c.unseen) > 0 {
		return fmt.Errorf("--map names columns that no file has: %q", slices.Sorted(maps.Values(c.unseen)))
	}
	var open []string
	for _, name := range slices.Sorted(maps.Keys(c.unresolved)) {
		isComment := c.hasFactorColumn && containsWord(name, "backupcode* recoverycode*")
		for state := range c.closedStates {
			isComment = isComment || isCommentOn(name, state)
		}
		if !isComment {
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

// emptyCopy returns a copy that has the operator's options, but none of the collected names.
func (c *columns) emptyCopy() *columns {
	return &columns{
		overrides: c.overrides, mappedRoots: c.mappedRoots, unseen: map[string]string{}, ignored: map[string]bool{},
		unresolved: map[string]bool{}, closedStates: map[string]bool{}, possibleHashes: map[string]bool{},
		hasOrgs: c.hasOrgs, mapsOrgs: c.mapsOrgs,
	}
}
