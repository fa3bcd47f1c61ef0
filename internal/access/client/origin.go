package client

import (
	"regexp"
	"slices"
	"strings"

	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// originPattern admits nothing that means something in a proxy's configuration.
var originPattern = regexp.MustCompile(
	`^https?://(?:[A-Za-z0-9][A-Za-z0-9._-]{0,252}|\[[0-9A-Fa-f:.]+\])(?::[1-9][0-9]{0,4})?/?$`)

// Origin is where a proxy client's app is, spelt as browsers do.
type Origin struct{ Scheme, Host string }

func (o Origin) String() string { return o.Scheme + "://" + o.Host }

// IsSecure reports whether it is https.
func (o Origin) IsSecure() bool { return o.Scheme == "https" }

// HasHost reports whether a request's Host names it.
func (o Origin) HasHost(host string) bool {
	return strings.TrimSuffix(strings.ToLower(host), defaultPorts[o.Scheme]) == o.Host
}

func originOf(uri string) Origin {
	scheme, host, _ := strings.Cut(strings.TrimSuffix(uri, "/"), "://")
	return Origin{Scheme: scheme, Host: strings.TrimSuffix(strings.ToLower(host), defaultPorts[scheme])}
}

// Origins returns those of a proxy client, and none of any other.
func Origins(c *storage.Client) (origins []Origin) {
	if c.Type != TypeProxy {
		return nil
	}
	for _, uri := range c.RedirectURIs {
		origins = append(origins, originOf(uri))
	}
	return origins
}

func originsProblem(uris []string) string {
	const example = "such as https://app.example.com"
	if len(uris) == 0 {
		return "A client of the type proxy needs a redirect URI: the app's origin, " + example
	}
	var hosts []string
	for _, uri := range uris {
		host := originOf(uri).Host
		switch {
		case !originPattern.MatchString(uri):
			return "The redirect URI " + refusal.Quote(uri) + " must be an origin, with no path or wildcard, " + example
		case slices.Contains(hosts, host):
			return "The host " + refusal.Quote(host) + " is given twice"
		}
		hosts = append(hosts, host)
	}
	return ""
}
