package page

import (
	"crypto/sha256"
	"encoding/base64"
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/platform/refusal"
)

// shownField holds a fingerprint of each value that a form was shown with.
const shownField = "shown"

// Fingerprints returns the shownField of a form that is about these values.
func Fingerprints(values url.Values) string {
	fingerprints := url.Values{}
	for name, list := range values {
		fingerprints.Set(name, fingerprint(list))
	}
	return fingerprints.Encode()
}

// fingerprint ignores what browsers change by themselves: order, outer spaces and line ends.
func fingerprint(values []string) string {
	var normalized []string
	for _, value := range values {
		if value = strings.TrimSpace(strings.ReplaceAll(value, "\r\n", "\n")); value != "" {
			normalized = append(normalized, value)
		}
	}
	slices.Sort(normalized)
	sum := sha256.Sum256([]byte(strings.Join(normalized, "\x00")))
	return base64.RawURLEncoding.EncodeToString(sum[:9])
}

// Edits says what happened to a form's fields between its being shown and sent.
type Edits struct{ untouched, changedByOthers []string }

// Edited reports whether the user changed a field.
func (e Edits) Edited(name string) bool { return !slices.Contains(e.untouched, name) }

// ChangedByOthers reports whether someone else changed a field's stored value.
func (e Edits) ChangedByOthers(name string) bool { return slices.Contains(e.changedByOthers, name) }

// MergeEdits gives the fields that the user left alone their stored values, so that a
// form from an old tab undoes nothing. It refuses if both sides changed one field.
func MergeEdits(c *web.Call, stored url.Values) (edits Edits, err error) {
	shown, _ := url.ParseQuery(c.PostForm.Get(shownField)) // What is missing from it counts as edited.
	var conflicts refusal.Fields
	for _, name := range slices.Sorted(maps.Keys(stored)) {
		if !shown.Has(name) {
			continue
		}
		was, sent, now := shown.Get(name), fingerprint(c.PostForm[name]), fingerprint(stored[name])
		if now != was {
			edits.changedByOthers = append(edits.changedByOthers, name)
		}
		if sent == was {
			c.PostForm[name], edits.untouched = stored[name], append(edits.untouched, name)
		} else if now != was && now != sent {
			conflicts.Add(name, "This has meanwhile become "+refusal.Quote(strings.Join(stored[name], " ")))
		}
	}
	if len(conflicts) > 0 {
		return edits, EditConflict(conflicts)
	}
	return edits, nil
}

// EditConflict refuses a form whose fields someone else has changed.
func EditConflict(conflicts refusal.Fields) error {
	return &refusal.Error{Code: refusal.Conflict, Fields: conflicts,
		Message: "Nothing was saved, because someone changed this while the form was open. Check it, and save again " +
			"to replace their change"}
}
