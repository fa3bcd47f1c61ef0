package keys

import (
	"crypto/ecdsa"
	"fmt"
)

// Material returns the secret bytes of a key.
func (k *Key) Material() ([]byte, error) {
	if mac, ok := k.signWith.([]byte); ok {
		return mac, nil
	}
	if private, ok := k.signWith.(*ecdsa.PrivateKey); ok {
		return private.Bytes()
	}
	return nil, fmt.Errorf("unexpected key %T", k.signWith)
}
