package keys

import (
	"fmt"
)

// Material returns the secret bytes of a key.
func (k *Key) Material() ([]byte, error) {
	if mac, ok := k.signWith.([]byte); ok {
		return mac, nil
	}
	if signer, ok := k.signWith.(es256Signer); ok {
		return signer.key.Bytes()
	}
	return nil, fmt.Errorf("unexpected key %T", k.signWith)
}
