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
	// MaxValueBytes limits the JSON-encoded size of an attribute value or external ID, because both go into tokens.
	MaxValueBytes = 256
)

var attributeKey = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_.-]{0,63}$`)

// Attributes are changes to a user's attributes. An empty value removes an attribute. Absent keys are unchanged.
type Attributes map[string]string

// ParseAttributes parses KEY=VALUE strings.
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

// CanAddAttribute reports whether the attribute is valid, and fits a user who already has count attributes.
func CanAddAttribute(count int, key, value string) bool {
	return count < maxAttributes && AttributeKeyProblem(key) == "" && valueProblem("", value) == ""
}

// SetExternalID sets the external ID without saving the user. It returns a validation message, or "".
func SetExternalID(user *storage.User, id string) string {
	user.ExternalID = strings.TrimSpace(id)
	user.SearchKey = searchKey(user)
	return valueProblem("External id", user.ExternalID)
}

// Apply changes the attributes without saving the user, and returns any validation errors.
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
	if user.Attributes, err = storage.EncodeStringMap(values); err != nil {
		problems.Add("attributes", "The attributes cannot be stored")
	}
	return problems
}

// updateMetadata saves the attributes and the external ID, which only an operator can set.
func (m userUpdate) updateMetadata(ctx context.Context, change Change) error {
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
