package fetch

import (
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"time"

	"code.dny.dev/ssrf"
)

const (
	strangersTimeout   = 5 * time.Second
	strangersBodyBytes = 64 << 10
)

// checkStrangers admits public addresses, and of the allowed ones those that an operator's URL may reach.
func checkStrangers(allowed []netip.Prefix) func(netip.Addr) error {
	guard := ssrf.New()
	return func(address netip.Addr) error {
		address = address.Unmap()
		if err := checkOperators(address); err != nil {
			return err
		}
		isAllowed := slices.ContainsFunc(allowed, func(network netip.Prefix) bool { return network.Contains(address) })
		if !isAllowed && guard.SafeAddr(address) != nil {
			return fmt.Errorf("%w: %s is not public, and not in LATCHKEY_FETCH_ALLOW", ErrForbiddenAddress, address)
		}
		return nil
	}
}

// ForStrangers returns a client for URLs that anyone may have given. It uses no proxy, which
// would dial unchecked, and keeps no connection. A nil resolver is the system's.
func ForStrangers(allowed []netip.Prefix, resolver *net.Resolver) *http.Client {
	guarded := dialer(checkStrangers(allowed))
	guarded.Resolver = resolver
	transport := newTransport(guarded, nil)
	transport.DisableKeepAlives, transport.TLSHandshakeTimeout = true, strangersTimeout
	client := newClient(transport, strangersBodyBytes)
	client.Timeout = strangersTimeout
	return client
}
