package connector

import (
	"cmp"
	"errors"
	"maps"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// claims is an ID token's or userinfo's members, whose names an operator can choose and whose types providers do.
type claims map[string]jsontext.Value

func parseClaims(document []byte) (parsed claims, err error) {
	if json.Unmarshal(document, &parsed) != nil || parsed == nil {
		return nil, errors.New("the answer is not a JSON object")
	}
	return parsed, nil
}

// at takes a name, which may have dots as Auth0's do, or else a path.
func (c claims) at(path string) jsontext.Value {
	first, rest, nested := strings.Cut(path, ".")
	if value, ok := c[path]; ok || !nested {
		return value
	}
	inner, _ := parseClaims(c[first]) // what is no object has no members
	return inner.at(rest)
}

func (c claims) has(path string) bool { return len(c.at(path)) > 0 && c.at(path).Kind() != 'n' }

// textOf returns a string, or a number or boolean as it is written.
func textOf(value jsontext.Value) (text string) {
	switch value.Kind() {
	case '"':
		_ = json.Unmarshal(value, &text) // it has been parsed before
	case '0', 't', 'f':
		text = string(value)
	}
	return text
}

// text returns the first of the members that has a value.
func (c claims) text(paths ...string) (text string) {
	for _, path := range paths {
		text = cmp.Or(text, textOf(c.at(path)))
	}
	return text
}

func (c claims) isTrue(paths ...string) bool { return strings.EqualFold(c.text(paths...), "true") }

// list reads an array, a lone value, or the names of an object, as Zitadel sends roles.
func (c claims) list(path string) (items []string) {
	value := c.at(path)
	if object, err := parseClaims(value); err == nil {
		for name := range maps.Keys(object) {
			items = append(items, name)
		}
		return items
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

// describe fills in what a person still lacks. An address and its flag always come from the same answer.
func (s *Settings) describe(person *Person, c claims) {
	email, flags := c.text(s.emailClaim()), []string{"email_verified", "verified_email", "verified"}
	if s.Type != TypeOAuth2 {
		flags = flags[:1]
	}
	if email != "" && (person.Email == "" || person.Email == email && !person.EmailVerified) {
		// The flag is about the standard claim.
		person.Email, person.EmailVerified = email, c.isTrue(flags...) && email == c.text("email")
		// Company providers often send no flag, and then the operator's trust stands in for it.
		if person.EmailVerified || s.TrustEmail && c.text(flags...) == "" {
			person.Domain = DomainOf(email)
		}
	}
	person.Name = cmp.Or(person.Name, c.text("name"))
	person.GivenName = cmp.Or(person.GivenName, c.text("given_name", "first_name"))
	person.FamilyName = cmp.Or(person.FamilyName, c.text("family_name", "last_name"))
	person.Username = cmp.Or(person.Username, c.text("preferred_username", "username", "login"))
	person.Picture = cmp.Or(person.Picture, c.text("picture", "avatar_url"))
	if person.Groups == nil {
		person.Groups = c.list(s.roleClaim())
	}
}
