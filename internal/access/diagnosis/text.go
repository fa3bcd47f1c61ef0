package diagnosis

import (
	"regexp"
	"strings"
	"unicode"
)

const (
	maxSentBytes = 500
	// omitted stands for what was taken out. No option takes it, so such a value gets no fix.
	omitted = "…"
)

var (
	// ownSecrets finds our client secrets, JWTs, and codes.
	ownSecrets = regexp.MustCompile(`lks_[\w-]*|eyJ[\w.-]{8,}|[A-Z2-7]{26,}`)
	// inURLs finds a URL's password, and parameters that are named or look like a secret, also in a mangled form.
	inURLs = regexp.MustCompile(`(://)[^/?#@]*(@)` +
		`|(?i)([?&#;, ][^=&]*(?:code|token|secret|pass|key|state|auth)[^=&]*=)[^&]+` +
		`|([?&#;][^=&]*=)[^&]{24,}`)
	shellSafe = regexp.MustCompile(`^[A-Za-z0-9][\w.:/@+-]*$`)
)

// scrub makes a stranger's text fit for a log and a table: short, visible, and without what may be a secret.
func scrub(text string) string {
	if len(text) > maxSentBytes {
		text = strings.ToValidUTF8(text[:maxSentBytes], "") + omitted
	}
	text = ownSecrets.ReplaceAllString(inURLs.ReplaceAllString(text, "$1$3$4"+omitted+"$2"), omitted)
	return strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return unicode.ReplacementChar
		}
		return r
	}, text)
}

// quote keeps a stranger's text one word in a POSIX shell.
func quote(word string) string {
	if shellSafe.MatchString(word) {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}
