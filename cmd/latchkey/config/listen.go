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

// ListenAddress returns the host and port that a server would listen on. It validates no other setting.
func ListenAddress(environ []string) (address Address, err error) {
	text, _ := chooseAddress(env.ToMap(environ))
	if err := address.UnmarshalText([]byte(text)); err != nil {
		return "", Problems{"LATCHKEY_ADDR": err.Error()}
	}
	return address, nil
}

// LocalURL returns the server's URL as seen from this machine. It validates only the listen address.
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

// chooseAddress combines LATCHKEY_ADDR and PORT. Hosting platforms set PORT and expect the server on every interface.
// PORT may also be meant for another program, so it applies only if LATCHKEY_ADDR or LATCHKEY_ISSUER suggests it.
func chooseAddress(values map[string]string) (address, warning string) {
	read := func(name string) string { return strings.TrimSpace(values[name]) }
	host, port, issuer := read("LATCHKEY_ADDR"), read("PORT"), webURL(read("LATCHKEY_ISSUER"))
	if _, err := netip.ParseAddr(host); host != "" && err != nil && !isLoopback(host) {
		return host, "" // LATCHKEY_ADDR includes a port, or fails validation later.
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

// Local returns the host and port at which this machine reaches a server that listens on a.
func (a Address) Local() string {
	host, port, _ := net.SplitHostPort(string(a))
	// Use IPv4 even for [::]: Go then listens on both, and containers often lack ::1.
	if address, _ := netip.ParseAddr(host); host == "" || address.IsUnspecified() {
		host = defaultHost
	}
	return net.JoinHostPort(host, port)
}
