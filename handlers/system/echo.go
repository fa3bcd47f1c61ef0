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

// Echo returns the route that `latchkey doctor` asks.
func Echo(passes proxycheck.Passes, trusted []netip.Prefix) web.Surface {
	guard := func(c *web.Call) error {
		pass, err := web.Bearer(c.Header)
		if err != nil {
			return err
		}
		return passes.Check(c.Context(), pass)
	}
	answer := func(c *web.Call, _ web.None) (proxycheck.Echo, error) {
		peer, _ := netip.ParseAddrPort(c.RemoteAddr) // One that is no address is in no network.
		isPeers := func(network netip.Prefix) bool { return network.Contains(peer.Addr().Unmap().WithZone("")) }
		return proxycheck.Echo{
			Time: time.Now().UTC(), Peer: c.RemoteAddr, Trusted: slices.ContainsFunc(trusted, isPeers),
			Address:      caller.From(c.Context()).AddressText(),
			ForwardedFor: strings.ToValidUTF8(strings.Join(c.Header.Values("X-Forwarded-For"), ", "), "?"),
		}, nil
	}
	return api.Enveloped("system", nil, []web.Route{
		web.JSON("GET "+proxycheck.Path, "Tell `latchkey doctor` how its request arrived", http.StatusOK, answer).
			Guarded(guard),
	})
}
