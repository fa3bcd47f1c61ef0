package account

import (
	"fmt"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

const (
	maxAttributes = 32
	// MaxValueBytes limits the JSON-encoded size of an attribute value or external ID, because both go into tokens.
	MaxValueBytes = 256
	// MaxJSONValueBytes is the limit for an attribute that holds a JSON object or array, such as an app's permissions.
	MaxJSONValueBytes = 1024
)

var attributeKey = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_.-]{0,63}$`)

// Attributes are changes to a user's attributes. An empty value removes an attribute. Absent keys are unchanged.
type Attributes map[string]string

// Shape tells the OpenAPI generator that a value may be null, which is decoded as an empty one.
func (Attributes) Shape() reflect.Type { return reflect.TypeFor[map[string]*string]() }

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

func valueProblem(label, value string) string { return sizeProblem(label, value, MaxValueBytes) }

func attributeValueProblem(label, value string) string {
	if parsed := jsontext.Value(value); (parsed.Kind() == '{' || parsed.Kind() == '[') && parsed.IsValid() {
		return sizeProblem(label, value, MaxJSONValueBytes)
	}
	return valueProblem(label, value)
}

func sizeProblem(label, value string, limit int) string {
	if len(value)+strings.Count(value, `"`)+strings.Count(value, `\`) > limit {
		return fmt.Sprintf("%s must be at most %d bytes", label, limit)
	}
	return textProblem(i18n.Verbatim(label), value, limit).String()
}

// CanAddAttribute reports whether the attribute is valid, and fits a user who already has count attributes.
func CanAddAttribute(count int, key, value string) bool {
	return count < maxAttributes && AttributeKeyProblem(key) == "" && attributeValueProblem("", value) == ""
}

// Apply changes the attributes without saving the user, and returns any validation errors.
func (a Attributes) Apply(user *storage.User) refusal.Fields { return a.ApplyTo(&user.Attributes) }

// ApplyTo is Apply for any stored attributes, such as an organisation's.
func (a Attributes) ApplyTo(stored *storage.StringMap) (problems refusal.Fields) {
	if len(a) == 0 {
		return nil
	}
	values := stored.Map()
	for _, key := range slices.Sorted(maps.Keys(a)) {
		values[key] = strings.TrimSpace(a[key])
		problems.Add("attributes", AttributeKeyProblem(key))
		problems.Add("attributes", attributeValueProblem("The attribute "+refusal.Quote(key), values[key]))
	}
	maps.DeleteFunc(values, func(_, value string) bool { return value == "" })
	if len(values) > maxAttributes {
		problems.Add("attributes", fmt.Sprintf("There can be at most %d attributes", maxAttributes))
	}
	var err error
	if *stored, err = storage.EncodeStringMap(values); err != nil {
		problems.Add("attributes", "The attributes cannot be stored")
	}
	return problems
}
