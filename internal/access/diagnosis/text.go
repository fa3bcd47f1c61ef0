package diagnosis

import (
	"regexp"
	"strings"
	"unicode"
)

const (
	maxSentBytes = 500
	// omitted replaces removed text. No client option accepts it, so no fix is suggested for a value that contains it.
	omitted = "…"
)

var (
	// ownSecrets finds our client secrets, JWTs, and codes.
	ownSecrets = regexp.MustCompile(`lks_[\w-]*|eyJ[\w.-]{8,}|[A-Z2-7]{26,}`)
	// urlSecrets finds passwords, and parameters whose name or length suggests a secret, even in a malformed URL.
	urlSecrets = regexp.MustCompile(`(://)[^/?#@]*(@)` +
		`|(?i)([?&#;, ][^=&]*(?:code|token|secret|pass|key|state|auth)[^=&]*=)[^&]+` +
		`|([?&#;][^=&]*=)[^&]{24,}`)
	shellSafe = regexp.MustCompile(`^[A-Za-z0-9][\w.:/@+-]*$`)
)

// scrub makes untrusted text safe to log and show. It truncates, and removes possible secrets and unprintable runes.
func scrub(text string) string {
	if len(text) > maxSentBytes {
		text = strings.ToValidUTF8(text[:maxSentBytes], "") + omitted
	}
	text = ownSecrets.ReplaceAllString(urlSecrets.ReplaceAllString(text, "$1$3$4"+omitted+"$2"), omitted)
	return strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return unicode.ReplacementChar
		}
		return r
	}, text)
}

// quote makes untrusted text a single word in a POSIX shell.
func quote(word string) string {
	if shellSafe.MatchString(word) {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}
