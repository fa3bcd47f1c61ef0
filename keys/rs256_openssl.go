//go:build openssl

package keys

import (
	"crypto/rsa"
	"crypto/sha256"

	"github.com/go-jose/go-jose/v4"

	"github.com/latchkey/latchkey/keys/libcrypto"
)

// RS256Signer names the library that makes RS256 signatures in this build.
func RS256Signer() string { return "OpenSSL " + libcrypto.Version() }

func (k *Key) useRSA(private *rsa.PrivateKey) error {
	signer, err := libcrypto.NewRSASigner(private)
	k.signWith = opensslSigner{signer, &private.PublicKey}
	return err
}

// opensslSigner makes go-jose sign with OpenSSL. RS256 is deterministic, so the signatures are the same as Go's.
type opensslSigner struct {
	signer *libcrypto.RSASigner
	public *rsa.PublicKey
}

var _ jose.OpaqueSigner = opensslSigner{}

func (s opensslSigner) Public() *jose.JSONWebKey { return &jose.JSONWebKey{Key: s.public} }

func (opensslSigner) Algs() []Algorithm { return []Algorithm{RS256} }

func (s opensslSigner) SignPayload(payload []byte, _ Algorithm) ([]byte, error) {
	return s.signer.Sign(sha256.Sum256(payload))
}
