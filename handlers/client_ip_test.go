package handlers

import (
	"log/slog"
	"net/http"
	"net/netip"
	"strings"
	"testing"
)

func behindProxies(log *slog.Logger) *ipResolver {
	return &ipResolver{trusted: []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}, log: log}
}

func TestForwardedAddressIsReadFromTheRight(t *testing.T) {
	for _, test := range []struct {
		name, peer string
		forwarded  []string
		want       string
		proxy      bool
	}{
		{"direct", "192.0.2.1:4000", nil, "192.0.2.1", false},
		{"untrusted peer", "192.0.2.1:4000", []string{"198.51.100.1"}, "192.0.2.1", true},
		{"one proxy", "10.0.0.1:4000", []string{"198.51.100.1"}, "198.51.100.1", false},
		{"forged prefix", "10.0.0.1:4000", []string{"203.0.113.9, 198.51.100.1, 10.0.0.2"}, "198.51.100.1", false},
		{"several headers", "10.0.0.1:4000", []string{"203.0.113.9", "198.51.100.1:555"}, "198.51.100.1", false},
		{"IPv6", "[::ffff:10.0.0.1]:4000", []string{"[2001:db8::1]"}, "2001:db8::1", false},
		{"rubbish", "10.0.0.1:4000", []string{"203.0.113.9, unknown"}, "10.0.0.1", true},
		{"proxy alone", "10.0.0.1:4000", nil, "10.0.0.1", true},
	} {
		request := &http.Request{RemoteAddr: test.peer, Header: http.Header{"X-Forwarded-For": test.forwarded}}
		if got, proxy := behindProxies(slog.New(slog.DiscardHandler)).clientIP(request); got.String() != test.want ||
			proxy != test.proxy {
			t.Errorf("%s: got %s, %t; want %s, %t", test.name, got, proxy, test.want, test.proxy)
		}
	}
}

func TestAnUntrustedForwarderIsMentionedOnce(t *testing.T) {
	var log strings.Builder
	p := behindProxies(slog.New(slog.NewTextHandler(&log, nil)))
	for range 3 {
		p.clientIP(&http.Request{RemoteAddr: "192.0.2.1:4000", Header: http.Header{
			"X-Forwarded-For": {"198.51.100.1"},
		}})
	}
	if got := strings.Count(log.String(), "LATCHKEY_TRUSTED_PROXIES"); got != 1 {
		t.Errorf("mentioned %d times:\n%s", got, log.String())
	}
}
