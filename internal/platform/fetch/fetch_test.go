package fetch

import (
	"errors"
	"net/netip"
	"testing"
)

func TestAnOperatorsURLMayBePrivateButNotLinkLocal(t *testing.T) {
	for address, allowed := range map[string]bool{
		"93.184.216.34": true, "10.0.0.1": true, "127.0.0.1": true, "::1": true, "fd12::1": true,
		"169.254.169.254": false, "::ffff:169.254.169.254": false, "64:ff9b::169.254.169.254": false,
		"fe80::1%eth0": false, "fd00:ec2::254": false, "100.100.100.200": false, "224.0.0.1": false, "ff02::1": false,
	} {
		if err := checkOperatorIP(netip.MustParseAddr(address)); errors.Is(err, ErrForbiddenAddress) == allowed {
			t.Errorf("%s: allowed should be %t, but the error is %v", address, allowed, err)
		}
	}
}
