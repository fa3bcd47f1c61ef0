package userimport

import (
	"slices"
	"strings"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/userimport/document"
)

// fact is one thing that a file says.
type fact struct {
	meaning
	Text string `json:"text"`
}

// record is what an entry of a file says. Most are users.
type record struct {
	// line is the entry's place among all files.
	line  int64
	entry *document.Entry
	facts []fact
	// details are those of the facts that came from other entries.
	details []fact

	// isDetail says that the facts are about the users whom owners name, if any.
	isDetail bool
	owners   []string
	// group is set if the entry only gives a name to a group's id.
	group struct{ id, name string }
	// leftOut says what the entry is, if it is not a user to import.
	leftOut string
	// label names the entry, if its id and username do not.
	label string

	problems []string
	// notes say what of the user is left behind.
	notes []string
}

// add notes a fact that a system's own reader has found.
func (r *record) add(f field, text string) { r.addKeyed(f, "", text) }

func (r *record) addKeyed(f field, key, text string) {
	if text != "" {
		r.facts = append(r.facts, fact{meaning{f, key, exact}, text})
	}
}

func (r *record) addDetails(facts []fact) {
	r.facts, r.details = append(r.facts, facts...), append(r.details, facts...)
}

// detailOf makes the record one about the user with an id.
func (r *record) detailOf(id string) { r.isDetail, r.owners = true, []string{ownerKey(fieldID, id)} }

// first returns the text of the best fact of a field.
func (r *record) first(f field) (text string) {
	var best rank
	for _, fact := range r.facts {
		if fact.Field == f && fact.Rank > best && fact.Text != "" {
			text, best = fact.Text, fact.Rank
		}
	}
	return text
}

// fail notes a problem. None quotes a value, since a password can land in any column.
func (r *record) fail(f field, problem string) {
	if problem = f.String() + " " + problem; !slices.Contains(r.problems, problem) {
		r.problems = append(r.problems, problem)
	}
}

func (r *record) note(what string) {
	if !slices.Contains(r.notes, what) {
		r.notes = append(r.notes, what)
	}
}

// ownerKey is how a detail names its user. It starts with one character for the field.
func ownerKey(f field, text string) string {
	switch f {
	case fieldEmail:
		text = account.EmailKey(text)
	case fieldUsername:
		text = account.Key(text)
	case fieldID:
		if unique := canonicalUUID(text); unique != "" {
			text = unique
		}
		text = strings.TrimSuffix(text, ".0")
	}
	return string(rune('A'+f)) + text
}

// keys returns the keys by which details can name this user.
func (r *record) keys() (keys []string) {
	for _, fact := range r.facts {
		switch key := fact.Text; fact.Field {
		case fieldID, fieldUUID:
			keys = append(keys, ownerKey(fieldID, key))
		case fieldEmail, fieldUsername:
			keys = append(keys, ownerKey(fact.Field, key))
		case fieldAlias:
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	return slices.Compact(keys)
}
