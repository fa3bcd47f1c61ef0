package system

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/latchkey/latchkey/handlers/api"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/proxycheck"
)

// Echo returns the route that tells `latchkey doctor` how its request arrived.
func Echo(tokens proxycheck.Tokens, trusted []netip.Prefix) web.RouteGroup {
	guard := func(c *web.Call) error {
		token, err := web.Bearer(c.Header)
		if err != nil {
			return err
		}
		return tokens.Check(c.Context(), token)
	}
	handle := func(c *web.Call, _ web.None) (proxycheck.RequestInfo, error) {
		peer, _ := netip.ParseAddrPort(c.RemoteAddr) // An invalid IP address matches no network.
		containsPeer := func(network netip.Prefix) bool { return network.Contains(peer.Addr().Unmap().WithZone("")) }
		return proxycheck.RequestInfo{
			Time: time.Now().UTC(), Peer: c.RemoteAddr, Trusted: slices.ContainsFunc(trusted, containsPeer),
			Address:      caller.From(c.Context()).AddressText(),
			ForwardedFor: strings.ToValidUTF8(strings.Join(c.Header.Values("X-Forwarded-For"), ", "), "?"),
		}, nil
	}
	return api.Enveloped("system", nil, []web.Route{
		web.JSON("GET "+proxycheck.Path, "Tell `latchkey doctor` how its request arrived", http.StatusOK, handle).
			Guarded(guard),
	})
}
