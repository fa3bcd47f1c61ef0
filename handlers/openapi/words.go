package openapi

import (
	"strings"
	"unicode"
)

// spellings has the words of paths and package names that need more than a capital letter.
var spellings = map[string]string{
	"org": "Organization", "orgs": "Organizations", "api": "API", "apikey": "APIKey", "mfa": "MFA", "oauth": "OAuth",
	"saml": "SAML", "scim": "SCIM",
}

// pascalCase turns org-roles into OrganizationRoles.
func pascalCase(text string) string {
	words := strings.FieldsFunc(text, func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) })
	for i, word := range words {
		if words[i] = spellings[word]; words[i] == "" {
			words[i] = upperFirst(word)
		}
	}
	return strings.Join(words, "")
}

func upperFirst(word string) string {
	first := min(len(word), 1)
	return strings.ToUpper(word[:first]) + word[first:]
}

func singular(noun string) string {
	if stem, found := strings.CutSuffix(noun, "ies"); found {
		return stem + "y"
	}
	return strings.TrimSuffix(noun, "s")
}
