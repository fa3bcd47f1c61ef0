package handlers

import (
	"log/slog"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"
)

// ipResolver finds the IP address of the client behind trusted proxies.
type ipResolver struct {
	trusted []netip.Prefix
	log     *slog.Logger
	warned  sync.Once
}

func (resolver *ipResolver) trusts(address netip.Addr) bool {
	return slices.ContainsFunc(resolver.trusted, func(network netip.Prefix) bool { return network.Contains(address) })
}

// clientIP returns the caller's IP address, and whether that may belong to a proxy. It reads X-Forwarded-For from the
// right, and stops at the first entry that is not a trusted proxy.
func (resolver *ipResolver) clientIP(r *http.Request) (address netip.Addr, proxy bool) {
	address = parseHop(r.RemoteAddr)
	forwarded := r.Header.Values("X-Forwarded-For")
	if len(forwarded) > 0 && !resolver.trusts(address) {
		resolver.warned.Do(func() {
			resolver.log.Warn("X-Forwarded-For from an untrusted peer is ignored, so its callers share one address: "+
				"if it is your proxy, add it to LATCHKEY_TRUSTED_PROXIES", "peer", address.String())
		})
		return address, true
	}
	for rest := strings.Join(forwarded, ","); rest != "" && resolver.trusts(address); {
		comma := strings.LastIndexByte(rest, ',')
		hop := parseHop(strings.TrimSpace(rest[comma+1:]))
		if !hop.IsValid() {
			break
		}
		address, rest = hop, rest[:max(comma, 0)]
	}
	return address, resolver.trusts(address)
}

// parseHop parses an IP address with or without a port.
func parseHop(text string) netip.Addr {
	withPort, err := netip.ParseAddrPort(text)
	address := withPort.Addr()
	if err != nil {
		address, _ = netip.ParseAddr(strings.Trim(text, "[]"))
	}
	return address.Unmap().WithZone("")
}
