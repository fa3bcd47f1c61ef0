package handlers

import (
	"log/slog"
	"net/http"
	"net/netip"
	"testing"
)

// Whatever a caller writes into X-Forwarded-For, it cannot choose its address.
func FuzzForwardedFor(f *testing.F) {
	for _, seed := range []string{
		"", ",", "10.0.0.2", "203.0.113.9, 10.0.0.2", "[fe80::1%eth0]:80", "::ffff:10.0.0.3", "unknown,,",
	} {
		f.Add(seed)
	}
	p := behindProxies(slog.New(slog.DiscardHandler))
	from := func(peer string, forwarded ...string) (netip.Addr, bool) {
		return p.clientIP(&http.Request{RemoteAddr: peer + ":4000", Header: http.Header{"X-Forwarded-For": forwarded}})
	}
	f.Fuzz(func(t *testing.T, forged string) {
		const caller, proxy = "192.0.2.1", "10.0.0.1"
		if got, _ := from(caller, forged); got.String() != caller {
			t.Errorf("direct: %s", got)
		}
		for _, forwarded := range [][]string{
			{forged + ", " + caller}, {forged, caller}, {forged + "," + caller, "10.0.0.2"},
		} {
			if got, shared := from(proxy, forwarded...); got.String() != caller || shared {
				t.Errorf("%q: %s, %t", forwarded, got, shared)
			}
		}
		// One caller has one spelling, or it would get several allowances.
		if got, shared := from(proxy, forged); !got.IsValid() || got.Is4In6() || got.Zone() != "" ||
			shared != p.trusts(got) {
			t.Errorf("passed on unchanged: %s, %t", got, shared)
		}
	})
}
