package keys

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/sha256"
	"errors"

	"github.com/go-jose/go-jose/v4"
	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/crypto/cryptobyte/asn1"
)

// es256Signer makes go-jose use the standard library's deterministic ECDSA (RFC 6979), which takes a fifth less time
// than randomized ECDSA. Each token has a random jti, so no message is ever signed twice.
type es256Signer struct{ key *ecdsa.PrivateKey }

var _ jose.OpaqueSigner = es256Signer{}

func (s es256Signer) Public() *jose.JSONWebKey { return &jose.JSONWebKey{Key: &s.key.PublicKey} }

func (es256Signer) Algs() []Algorithm { return []Algorithm{ES256} }

func (s es256Signer) SignPayload(payload []byte, _ Algorithm) ([]byte, error) {
	sum := sha256.Sum256(payload)
	der, err := s.key.Sign(nil, sum[:], crypto.SHA256)
	if err != nil {
		return nil, err
	}
	// RFC 7518 §3.4: the signature is R followed by S, each padded to 32 bytes.
	const size = 32
	var pair cryptobyte.String
	var first, second []byte
	if input := cryptobyte.String(der); !input.ReadASN1(&pair, asn1.SEQUENCE) || !pair.ReadASN1Integer(&first) ||
		!pair.ReadASN1Integer(&second) {
		return nil, errors.New("the ECDSA signature is malformed")
	}
	signature := make([]byte, 2*size)
	copy(signature[size-len(first):], first)
	copy(signature[2*size-len(second):], second)
	return signature, nil
}
