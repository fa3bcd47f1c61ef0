package account

import (
	"fmt"
	"net/mail"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"
)

// Size limits of a profile. maxEmail is in bytes (RFC 5321 §4.5.3.1), and the others are in characters.
const (
	maxEmail    = 254
	maxUsername = 64
	maxName     = 200
	maxPhone    = 40
	maxAvatar   = 2048
)

func normalize(text string) string { return norm.NFC.String(strings.TrimSpace(text)) }

// NormalizeEmail returns an email address in the form in which it is stored.
func NormalizeEmail(email string) string {
	if !utf8.ValidString(email) {
		return email // lower-casing would hide the bad bytes from the check
	}
	return normalize(strings.ToLower(email))
}

// Key returns the form in which names are compared. It ignores case and Unicode compatibility variants, such as width.
func Key(text string) string {
	return norm.NFKC.String(cases.Fold().String(norm.NFKC.String(strings.TrimSpace(text))))
}

// textProblem returns a validation message for normalized text, or "". So do the other functions named *Problem.
func textProblem(label, text string, limit int) string {
	switch {
	case !utf8.ValidString(text):
		return label + " must be valid UTF-8"
	case strings.ContainsFunc(text, unicode.IsControl):
		return label + " must not contain control characters"
	case utf8.RuneCountInString(text) > limit:
		return fmt.Sprintf("%s must be at most %d characters", label, limit)
	}
	return ""
}

// NormalizeText returns text in the form in which it is stored, and a validation message or "".
func NormalizeText(label, text string, limit int) (normalized, problem string) {
	normalized = normalize(text)
	return normalized, textProblem(label, normalized, limit)
}

// isInvisible reports whether a character could make two different names look the same.
func isInvisible(r rune) bool {
	const brailleBlank = '\u2800' // counts as a symbol, but shows nothing
	return r != ' ' && (r == brailleBlank || !unicode.IsPrint(r) ||
		unicode.In(r, unicode.Other_Default_Ignorable_Code_Point, unicode.Variation_Selector))
}

func EmailProblem(email string) string {
	const malformed = "Invalid email format"
	email = NormalizeEmail(email)
	switch {
	case email == "":
		return "Email is required"
	case len(email) > maxEmail:
		return fmt.Sprintf("Email must be at most %d bytes", maxEmail)
	case strings.ContainsFunc(email, isInvisible):
		return malformed
	}
	// Comparing with the parsed result rejects display names, comments and quotes.
	if parsed, err := mail.ParseAddress(email); err != nil || parsed.Address != email {
		return malformed
	}
	if _, domain, _ := strings.Cut(email, "@"); !isDomain(domain) {
		return malformed
	}
	return ""
}

func isDomain(domain string) bool {
	labels := strings.Split(domain, ".")
	for _, label := range labels {
		if label == "" || strings.Trim(label, "-") != label || strings.ContainsFunc(label, func(r rune) bool {
			return r != '-' && !unicode.In(r, unicode.Letter, unicode.Digit, unicode.Mark)
		}) {
			return false
		}
	}
	return len(labels) > 1 || domain == "localhost"
}

func usernameProblem(username string) string {
	switch problem := textProblem("Username", username, maxUsername); {
	case problem != "":
		return problem
	case strings.Contains(Key(username), "@"):
		return "Username must not contain @"
	case strings.ContainsFunc(username, isInvisible):
		return "Username must not contain invisible characters"
	}
	return ""
}
