package verifier

import (
	"crypto"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/go-jose/go-jose/v4"
)

const maxTokenBytes = 8192

var algorithms = []jose.SignatureAlgorithm{jose.ES256, jose.RS256}

func invalid(reason string) error { return fmt.Errorf("%w: %s", ErrInvalid, reason) }

// signedToken is a compact JWS whose signature has not been checked.
type signedToken struct {
	KeyID string
	jws   *jose.JSONWebSignature
}

func parseToken(text string) (*signedToken, error) {
	if len(text) > maxTokenBytes {
		return nil, invalid("it is longer than 8 KiB")
	}
	jws, err := jose.ParseSignedCompact(text, algorithms)
	// The base64 decoder skips line breaks, which a caller might pass on in a header.
	if err != nil || strings.Contains(text, "\n") || strings.Contains(text, "\r") {
		return nil, invalid("it is not a JWT signed with ES256 or RS256")
	}
	header := jws.Signatures[0].Protected
	switch typ, _ := header.ExtraHeaders[jose.HeaderType].(string); {
	case !strings.EqualFold(typ, "at+jwt") && !strings.EqualFold(typ, "application/at+jwt"):
		return nil, invalid("it is not an access token")
	case header.KeyID == "":
		return nil, invalid("it names no key")
	case header.ExtraHeaders["crit"] != nil: // RFC 7515 §4.1.11
		return nil, invalid("it needs a header extension")
	}
	return &signedToken{KeyID: header.KeyID, jws: jws}, nil
}

// open returns the payload if the key signed it. Each type of key has one of
// the algorithms, so the header cannot choose (RFC 8725 §3.1).
func (t *signedToken) open(key crypto.PublicKey) (*payload, error) {
	raw, err := t.jws.Verify(key)
	if err != nil {
		return nil, invalid("its signature is wrong")
	}
	opened := &payload{raw: raw}
	if json.Unmarshal(raw, opened) != nil {
		return nil, invalid("its claims are malformed")
	}
	return opened, nil
}
