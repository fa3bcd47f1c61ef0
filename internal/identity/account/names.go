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

// Size limits of a profile. An email's is in bytes (RFC 5321 §4.5.3.1), the rest in characters.
const (
	maxEmail    = 254
	maxUsername = 64
	maxName     = 200
	maxPhone    = 40
	maxAvatar   = 2048
)

// tidy gives a text the one spelling in which it is stored.
func tidy(text string) string { return norm.NFC.String(strings.TrimSpace(text)) }

// TidyEmail gives an address the one spelling in which it is stored.
func TidyEmail(email string) string {
	if !utf8.ValidString(email) {
		return email // lower-casing would hide the bad bytes from the check
	}
	return tidy(strings.ToLower(email))
}

// Key is the form in which emails and usernames are compared: without regard
// to case, or to width and other compatibility variants.
func Key(text string) string {
	return norm.NFKC.String(cases.Fold().String(norm.NFKC.String(strings.TrimSpace(text))))
}

// textProblem says why a tidied text cannot be stored, or returns "".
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

// TidyText returns a text as it is stored, and why it cannot be, or "".
func TidyText(label, text string, limit int) (tidied, problem string) {
	tidied = tidy(text)
	return tidied, textProblem(label, tidied, limit)
}

// isInvisible finds characters that would let two names look the same.
func isInvisible(r rune) bool {
	const brailleBlank = '\u2800' // counts as a symbol, but shows nothing
	return r != ' ' && (r == brailleBlank || !unicode.IsPrint(r) ||
		unicode.In(r, unicode.Other_Default_Ignorable_Code_Point, unicode.Variation_Selector))
}

// EmailProblem says why a text is not an email address, or returns "".
func EmailProblem(email string) string {
	const malformed = "Invalid email format"
	email = TidyEmail(email)
	switch {
	case email == "":
		return "Email is required"
	case len(email) > maxEmail:
		return fmt.Sprintf("Email must be at most %d bytes", maxEmail)
	case strings.ContainsFunc(email, isInvisible):
		return malformed
	}
	// A bare address parses to itself; one with a name, a comment or quotes does not.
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
