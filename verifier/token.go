package verifier

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"math/big"
	"strings"

	"github.com/go-jose/go-jose/v4"
)

const (
	maxTokenBytes = 8192
	p256Bytes     = 32
)

var (
	base64URL    = base64.RawURLEncoding.Strict()
	errMalformed = invalid("it is not a signed JWT")
)

func invalid(reason string) error { return fmt.Errorf("%w: %s", ErrInvalid, reason) }

type header struct {
	Algorithm jose.SignatureAlgorithm `json:"alg"`
	Type      string                  `json:"typ"`
	KeyID     string                  `json:"kid"`
	Critical  json.RawMessage         `json:"crit"`
}

// signedToken is a compact JWS whose signature has not been checked. It is
// split here because only one form is allowed, and this runs for every request.
type signedToken struct {
	header
	signingInput, encodedPayload string
	signature                    []byte
}

func parseToken(text string) (*signedToken, error) {
	if len(text) > maxTokenBytes {
		return nil, invalid("it is longer than 8 KiB")
	}
	parts := strings.SplitN(text, ".", 3)
	// The base64 decoder would skip line breaks.
	if len(parts) != 3 || strings.ContainsAny(parts[2], "\r\n") {
		return nil, errMalformed
	}
	token := &signedToken{signingInput: text[:len(parts[0])+1+len(parts[1])], encodedPayload: parts[1]}
	rawHeader, err := base64URL.DecodeString(parts[0])
	if err != nil || json.Unmarshal(rawHeader, &token.header) != nil {
		return nil, errMalformed
	}
	if token.signature, err = base64URL.DecodeString(parts[2]); err != nil {
		return nil, errMalformed
	}
	switch {
	case !strings.EqualFold(token.Type, "at+jwt") && !strings.EqualFold(token.Type, "application/at+jwt"):
		return nil, invalid("it is not an access token")
	case token.Algorithm != jose.ES256 && token.Algorithm != jose.RS256:
		return nil, invalid("its algorithm is neither ES256 nor RS256")
	case token.KeyID == "":
		return nil, invalid("it names no key")
	case token.Critical != nil: // RFC 7515 §4.1.11
		return nil, invalid("it needs a header extension")
	}
	return token, nil
}

// open returns the payload if the key signed it.
func (t *signedToken) open(key crypto.PublicKey) (*payload, error) {
	if !t.signedBy(key) {
		return nil, invalid("its signature is wrong")
	}
	raw, err := base64URL.DecodeString(t.encodedPayload)
	opened := &payload{raw: raw}
	if err != nil || json.Unmarshal(raw, opened) != nil {
		return nil, invalid("its claims are malformed")
	}
	return opened, nil
}

// signedBy takes the algorithm from the key; the header only has to agree (RFC 8725 §3.1).
func (t *signedToken) signedBy(key crypto.PublicKey) bool {
	digest := sha256.Sum256([]byte(t.signingInput))
	switch key := key.(type) {
	case *ecdsa.PublicKey:
		if t.Algorithm != jose.ES256 || len(t.signature) != 2*p256Bytes {
			return false
		}
		r, s := new(big.Int).SetBytes(t.signature[:p256Bytes]), new(big.Int).SetBytes(t.signature[p256Bytes:])
		return ecdsa.Verify(key, digest[:], r, s)
	case *rsa.PublicKey:
		return t.Algorithm == jose.RS256 && rsa.VerifyPKCS1v15(key, crypto.SHA256, digest[:], t.signature) == nil
	}
	return false
}
