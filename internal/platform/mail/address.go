package mail

import (
	"errors"
	"net"
	"net/mail"
	"net/netip"
	"regexp"
	"strings"
	"unicode"

	"golang.org/x/net/idna"
)

var (
	hostName = regexp.MustCompile(`^[A-Za-z0-9-]+(\.[A-Za-z0-9-]+)*$`)
	// plainSender is a sender as people write it, whose name may lack the quotes that a comma needs.
	plainSender = regexp.MustCompile(`^([^<>@\pC]+)<([^<>]+)>$`)
)

// ParseSender reads the sender of mails, and gives its domain the form that every relay takes.
func ParseSender(text string) (*mail.Address, error) {
	sender, err := mail.ParseAddress(text)
	if parts := plainSender.FindStringSubmatch(text); err != nil && parts != nil {
		if sender, err = mail.ParseAddress(parts[2]); err == nil {
			sender.Name = strings.TrimSpace(parts[1])
		}
	}
	if err != nil {
		return nil, err
	}
	sender.Address, err = withASCIIDomain(sender.Address)
	return sender, err
}

func domainOf(address string) string { return address[strings.LastIndexByte(address, '@')+1:] }

func isASCII(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return r > unicode.MaxASCII })
}

// withASCIIDomain writes an international domain in A-labels (RFC 5890), which need no SMTPUTF8.
func withASCIIDomain(address string) (string, error) {
	domain := domainOf(address)
	if isASCII(domain) {
		return address, nil
	}
	encoded, err := idna.Lookup.ToASCII(domain)
	if err != nil {
		return address, errors.New("the address has no valid domain")
	}
	return strings.TrimSuffix(address, domain) + encoded, nil
}

// qualifiedName returns the first fully qualified host name, or "".
func qualifiedName(names ...string) string {
	for _, name := range names {
		name = strings.ToLower(strings.TrimSuffix(name, "."))
		_, notIP := netip.ParseAddr(name)
		if notIP != nil && hostName.MatchString(name) && strings.Contains(name, ".") &&
			!strings.HasPrefix(name, "localhost.") && !strings.HasSuffix(name, ".localhost") {
			return name
		}
	}
	return ""
}

// addressLiteral is how a host with no name greets (RFC 5321 §4.1.3).
func addressLiteral(local net.Addr) string {
	bound, _ := netip.ParseAddrPort(local.String()) // a TCP address always parses
	address := bound.Addr().Unmap().WithZone("")
	if address.Is6() {
		return "[IPv6:" + address.String() + "]"
	}
	return "[" + address.String() + "]"
}
