package config

import (
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"strings"

	"github.com/caarlos0/env/v11"
)

const (
	defaultHost = "127.0.0.1"
	defaultPort = "8080"
)

// ListenAddress returns where a server with these settings listens. It reads no other setting.
func ListenAddress(environ []string) (address Address, err error) {
	text, _ := chooseAddress(env.ToMap(environ))
	if err := address.UnmarshalText([]byte(text)); err != nil {
		return "", Problems{"LATCHKEY_ADDR": err.Error()}
	}
	return address, nil
}

// LocalURL returns where this machine reaches a server with these settings. It checks no other setting.
func LocalURL(environ []string) (*url.URL, error) {
	address, err := ListenAddress(environ)
	return &url.URL{Scheme: scheme(env.ToMap(environ)["LATCHKEY_TLS_CERT"]), Host: address.Local()}, err
}

func scheme(certificateFile string) string {
	if strings.TrimSpace(certificateFile) == "" {
		return "http"
	}
	return "https"
}

// chooseAddress joins LATCHKEY_ADDR and PORT. Platforms set PORT and expect every interface, but
// it may also be meant for another program, so it moves only a server that is set up for one.
func chooseAddress(values map[string]string) (address, warning string) {
	read := func(name string) string { return strings.TrimSpace(values[name]) }
	host, port, issuer := read("LATCHKEY_ADDR"), read("PORT"), webURL(read("LATCHKEY_ISSUER"))
	if _, err := netip.ParseAddr(host); host != "" && err != nil && !isLoopback(host) {
		return host, "" // It has a port of its own, or is refused later.
	}
	given := host != ""
	if !given {
		host = defaultHost
	}
	usual := net.JoinHostPort(host, defaultPort)
	switch number, err := strconv.ParseUint(port, 10, 16); {
	case port == "":
		return usual, ""
	case err != nil || number == 0:
		return usual, fmt.Sprintf("PORT is ignored: %.40q is not a port", port)
	case given:
		return net.JoinHostPort(host, port), ""
	case issuer != nil && !isLoopback(issuer.Hostname()):
		return ":" + port, "listening on every interface, since PORT is set: " +
			"set LATCHKEY_ADDR to 0.0.0.0 if that is meant, and otherwise to " + usual
	case port == defaultPort || issuer != nil && issuer.Port() == port:
		return net.JoinHostPort(host, port), ""
	}
	return usual, "PORT is ignored: to use it, set LATCHKEY_ISSUER to this server's public URL, " +
		"or LATCHKEY_ADDR to a host alone, such as " + defaultHost
}

// Local returns the address at which this machine reaches a server that listens on a.
func (a Address) Local() string {
	host, port, _ := net.SplitHostPort(string(a))
	// Go listens on IPv4 too for [::], and containers often lack ::1.
	if address, _ := netip.ParseAddr(host); host == "" || address.IsUnspecified() {
		host = defaultHost
	}
	return net.JoinHostPort(host, port)
}
