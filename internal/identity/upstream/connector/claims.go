package connector

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// claims holds the members of an ID token or userinfo response. The values stay raw JSON, because operators choose
// which claims are read and providers differ in their types.
type claims map[string]jsontext.Value

func parseClaims(document []byte) (parsed claims, err error) {
	if json.Unmarshal(document, &parsed) != nil || parsed == nil {
		return nil, errors.New("the answer is not a JSON object")
	}
	return parsed, nil
}

// get returns the claim with exactly this name, which may contain dots as Auth0's claims do. If there is none, it
// treats the name as a dotted path into nested objects.
func (c claims) get(path string) jsontext.Value {
	first, rest, nested := strings.Cut(path, ".")
	if value, ok := c[path]; ok || !nested {
		return value
	}
	inner, _ := parseClaims(c[first]) // A value that is not an object has no members.
	return inner.get(rest)
}

func (c claims) has(path string) bool { return len(c.get(path)) > 0 && c.get(path).Kind() != 'n' }

// textOf returns the value of a string, or the JSON text of a number or boolean.
func textOf(value jsontext.Value) (text string) {
	switch value.Kind() {
	case '"':
		_ = json.Unmarshal(value, &text) // parseClaims has validated the JSON.
	case '0', 't', 'f':
		text = string(value)
	}
	return text
}

// text returns the first of the named claims that has a value.
func (c claims) text(paths ...string) (text string) {
	for _, path := range paths {
		text = cmp.Or(text, textOf(c.get(path)))
	}
	return text
}

func (c claims) isTrue(paths ...string) bool { return strings.EqualFold(c.text(paths...), "true") }

// list reads an array, a single value, or the keys of an object, which is how Zitadel sends roles.
func (c claims) list(path string) (items []string) {
	value := c.get(path)
	if object, err := parseClaims(value); err == nil {
		return slices.Collect(maps.Keys(object))
	}
	var values []jsontext.Value
	if json.Unmarshal(value, &values) != nil {
		values = []jsontext.Value{value}
	}
	for _, item := range values {
		if text := textOf(item); text != "" {
			items = append(items, text)
		}
	}
	return items
}

func (s *Settings) roleClaim() string  { return cmp.Or(s.RoleClaim, "groups") }
func (s *Settings) emailClaim() string { return cmp.Or(s.EmailClaim, "email") }

// applyClaims fills in the fields that are still empty. An email address and its verified flag always come from the
// same response.
func (s *Settings) applyClaims(external *ExternalUser, c claims) {
	email, flags := c.text(s.emailClaim()), []string{"email_verified", "verified_email", "verified"}
	if s.Type != TypeOAuth2 {
		flags = flags[:1]
	}
	if email != "" && (external.Email == "" || external.Email == email && !external.EmailVerified) {
		// The verified flag applies only to the standard email claim.
		external.Email, external.EmailVerified = email, c.isTrue(flags...) && email == c.text("email")
		// Company providers often send no verified flag. --trust-email then takes its place.
		if external.EmailVerified || s.TrustEmail && c.text(flags...) == "" {
			external.Domain = DomainOf(email)
		}
	}
	external.Name = cmp.Or(external.Name, c.text("name"))
	external.GivenName = cmp.Or(external.GivenName, c.text("given_name", "first_name"))
	external.FamilyName = cmp.Or(external.FamilyName, c.text("family_name", "last_name"))
	external.Username = cmp.Or(external.Username, c.text("preferred_username", "username", "login"))
	external.Picture = cmp.Or(external.Picture, c.text("picture", "avatar_url"))
	if external.Groups == nil {
		external.Groups = c.list(s.roleClaim())
	}
}
