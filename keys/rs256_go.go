//go:build !openssl

package keys

import "crypto/rsa"

// RS256Signer names the library that makes RS256 signatures in this build.
func RS256Signer() string { return "Go" }

func (k *Key) useRSA(private *rsa.PrivateKey) error {
	k.signWith = private
	return nil
}
