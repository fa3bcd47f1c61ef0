package account

import (
	"context"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

const (
	maxAttributes = 32
	// MaxValueBytes bounds an attribute's value and an external id, as JSON spells them. They go into tokens.
	MaxValueBytes = 256
)

var attributeKey = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_.-]{0,63}$`)

// Attributes are changes to a user's attributes. An empty value removes one, and those not named stay.
type Attributes map[string]string

// ParseAttributes reads texts of the form KEY=VALUE.
func ParseAttributes(pairs []string) (Attributes, error) {
	parsed := Attributes{}
	for _, pair := range pairs {
		key, value, found := strings.Cut(pair, "=")
		if !found {
			return nil, refusal.InvalidField("attributes", "The attribute "+refusal.Quote(pair)+" must be KEY=VALUE")
		}
		parsed[strings.TrimSpace(key)] = value
	}
	return parsed, nil
}

// AttributeKeyProblem says why a text cannot name an attribute, or returns "".
func AttributeKeyProblem(key string) string {
	if !attributeKey.MatchString(key) {
		return "The attribute " + refusal.Quote(key) +
			" must be named by up to 64 letters, digits or _.- and start with a letter"
	}
	return ""
}

func valueProblem(label, value string) string {
	if len(value)+strings.Count(value, `"`)+strings.Count(value, `\`) > MaxValueBytes {
		return fmt.Sprintf("%s must be at most %d bytes", label, MaxValueBytes)
	}
	return textProblem(label, value, MaxValueBytes)
}

// AttributeFits reports whether a user who has some attributes can be given this one too.
func AttributeFits(held int, key, value string) bool {
	return held < maxAttributes && AttributeKeyProblem(key) == "" && valueProblem("", value) == ""
}

// SetExternalID writes an external id into a user, and says what is wrong with it, or returns "".
func SetExternalID(user *storage.User, id string) string {
	user.ExternalID = strings.TrimSpace(id)
	user.SearchKey = searchKey(user)
	return valueProblem("External id", user.ExternalID)
}

// Apply changes a user's attributes, and returns what is wrong with the changes.
func (a Attributes) Apply(user *storage.User) (problems refusal.Fields) {
	values := user.Attributes.Map()
	for _, key := range slices.Sorted(maps.Keys(a)) {
		values[key] = strings.TrimSpace(a[key])
		problems.Add("attributes", AttributeKeyProblem(key))
		problems.Add("attributes", valueProblem("The attribute "+refusal.Quote(key), values[key]))
	}
	maps.DeleteFunc(values, func(_, value string) bool { return value == "" })
	if len(values) > maxAttributes {
		problems.Add("attributes", fmt.Sprintf("A user can have at most %d attributes", maxAttributes))
	}
	var err error
	if user.Attributes, err = storage.PairsOf(values); err != nil {
		problems.Add("attributes", "The attributes cannot be stored")
	}
	return problems
}

// annotate saves what only an operator can say of a user.
func (m managed) annotate(ctx context.Context, change Change) error {
	before := *m.user
	var problems refusal.Fields
	if change.Attributes != nil {
		problems = change.Attributes.Apply(m.user)
	}
	if change.ExternalID != nil {
		problems.Add("external_id", SetExternalID(m.user, *change.ExternalID))
	}
	var changed []string
	if m.user.Attributes != before.Attributes {
		changed = append(changed, "attributes")
	}
	if m.user.ExternalID != before.ExternalID {
		changed = append(changed, "external_id")
	}
	if err := problems.Err(); err != nil || len(changed) == 0 {
		return err
	}
	if err := Save(ctx, m.tx, m.user, append([]string{"search_key"}, changed...)...); err != nil {
		return err
	}
	return m.record(ctx, audit.UserUpdated, strings.Join(changed, " "))
}
