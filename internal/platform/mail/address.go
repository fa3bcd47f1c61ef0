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
	// plainSender matches "Name <email>" even if the name has a comma and lacks the quotes that RFC 5322 requires.
	plainSender = regexp.MustCompile(`^([^<>@\pC]+)<([^<>]+)>$`)
)

// ParseSender parses the From address. It converts the domain to ASCII, which every relay accepts.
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

// withASCIIDomain converts an internationalized domain to A-labels (RFC 5890), which do not need SMTPUTF8.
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

// addressLiteral returns the EHLO argument for a host that has no name (RFC 5321 §4.1.3).
func addressLiteral(local net.Addr) string {
	bound, _ := netip.ParseAddrPort(local.String()) // a TCP address always parses
	address := bound.Addr().Unmap().WithZone("")
	if address.Is6() {
		return "[IPv6:" + address.String() + "]"
	}
	return "[" + address.String() + "]"
}
