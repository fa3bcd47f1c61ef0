package client

import (
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/latchkey/latchkey/internal/platform/refusal"
)

const maxURIBytes = 2000

// loopbackURI splits an http URI on this machine round its port.
var loopbackURI = regexp.MustCompile(`^(http://(?:localhost|127\.0\.0\.1|\[::1\]))(?::[0-9]{1,5})?([/?].*)?$`)

// Matches reports whether a URI is one of those registered, letter for letter.
// On loopback the port may differ, since a native app takes a free one (RFC 8252 §7.3).
func Matches(registered []string, uri string) bool {
	return slices.ContainsFunc(registered, func(candidate string) bool {
		return withoutPort(candidate) == withoutPort(uri)
	})
}

func withoutPort(uri string) string { return loopbackURI.ReplaceAllString(uri, "$1$2") }

// redirectProblem follows RFC 6749 §3.1.2 and RFC 8252 §7.
func redirectProblem(uri string) string {
	parsed, err := url.Parse(uri)
	if err != nil || !parsed.IsAbs() || parsed.Opaque != "" || strings.Contains(uri, "#") || len(uri) > maxURIBytes {
		return "The redirect URI " + refusal.Quote(uri) +
			" must be absolute, have no fragment, and be at most 2,000 bytes"
	}
	secure := parsed.Scheme == "https" && parsed.Host != ""
	if native := strings.Contains(parsed.Scheme, "."); !secure && !loopbackURI.MatchString(uri) && !native {
		return "The redirect URI " + refusal.Quote(uri) +
			" must use https, http on loopback, or an app's scheme such as com.example.app"
	}
	return ""
}

// backchannelProblem allows plain http, which is usual between servers of one network.
func backchannelProblem(uri string) string {
	parsed, err := url.Parse(uri)
	if uri != "" && (err != nil || parsed.Host == "" || parsed.Scheme != "https" && parsed.Scheme != "http" ||
		!wordPattern.MatchString(uri) || strings.Contains(uri, "#") || len(uri) > maxURIBytes) {
		return "The back-channel logout URI must be an http or https URL of at most 2,000 bytes, without a fragment"
	}
	return ""
}
