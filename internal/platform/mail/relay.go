package mail

import (
	"errors"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"sync/atomic"
)

var (
	errRelayURL = errors.New("must look like smtp://user:password@host:587 or smtps://user:password@host:465, " +
		"with no options but tls=on, tls=off and helo=NAME")
	errRelayPercent = errors.New("has a stray % in its user or password: percent-encode it, as %25")
)

type security int

const (
	startTLS security = iota
	implicitTLS
	noTLS
)

// Relay is an SMTP server.
type Relay struct {
	host, port string
	security   security
	// helo is the EHLO name from the URL, if the operator set one.
	helo           string
	user, password string
	hasCredentials bool
	// mechanismIndex selects the AUTH mechanism. It advances when authentication fails.
	mechanismIndex atomic.Int64
}

// ParseRelay parses an SMTP URL. Its errors never quote the URL. Mail contains reset links, so TLS is required unless
// the URL has tls=off. For an smtp:// relay on loopback, TLS is off unless the URL has tls=on.
func ParseRelay(text string) (*Relay, error) {
	scheme, rest, _ := strings.Cut(text, "://")
	// The last @ ends the password. A URL parser would stop at a #, / or ? in the password, and could mistake the user
	// for the host.
	at := strings.LastIndexByte(rest, '@')
	location, err := url.Parse(scheme + "://" + rest[at+1:])
	if err != nil || location.Hostname() == "" || location.Scheme != "smtp" && location.Scheme != "smtps" {
		return nil, errRelayURL
	}
	relay := &Relay{host: location.Hostname(), port: "587"}
	address, _ := netip.ParseAddr(relay.host)
	if location.Scheme == "smtps" {
		relay.security, relay.port = implicitTLS, "465"
	} else if relay.host == "localhost" || address.IsLoopback() {
		relay.security = noTLS
	}
	if location.Port() != "" {
		if port, err := strconv.ParseUint(location.Port(), 10, 16); err != nil || port == 0 {
			return nil, errRelayURL
		}
		relay.port = location.Port()
	}
	if err := relay.readOptions(location.RawQuery); err != nil {
		return nil, err
	}
	if err := relay.readCredentials(rest[:max(at, 0)]); err != nil {
		return nil, err
	}
	return relay, nil
}

func (r *Relay) readOptions(query string) error {
	options, err := url.ParseQuery(query)
	if err != nil {
		return errRelayURL
	}
	for name, values := range options {
		switch value := values[0]; {
		case len(values) > 1:
			return errRelayURL
		case name == "helo" && hostName.MatchString(value):
			r.helo = value
		case name == "tls" && value == "on" && r.security == implicitTLS:
		case name == "tls" && value == "on":
			r.security = startTLS
		case name == "tls" && value == "off" && r.security != implicitTLS:
			r.security = noTLS
		default:
			return errRelayURL
		}
	}
	return nil
}

func (r *Relay) readCredentials(text string) error {
	user, password, hasCredentials := strings.Cut(text, ":")
	user, userErr := url.PathUnescape(user)
	password, passwordErr := url.PathUnescape(password)
	if userErr != nil || passwordErr != nil {
		return errRelayPercent
	}
	r.user, r.password, r.hasCredentials = user, password, hasCredentials
	return nil
}

func (r *Relay) address() string { return net.JoinHostPort(r.host, r.port) }
