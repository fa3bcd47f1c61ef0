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

func invalidToken(reason string) error { return fmt.Errorf("%w: %s", ErrInvalid, reason) }

// signedToken is a compact JWS whose signature has not been checked.
type signedToken struct {
	KeyID string
	jws   *jose.JSONWebSignature
}

func parseToken(text string) (*signedToken, error) {
	if len(text) > maxTokenBytes {
		return nil, invalidToken("it is longer than 8 KiB")
	}
	jws, err := jose.ParseSignedCompact(text, algorithms)
	// The base64 decoder ignores line breaks. Reject them, because the caller might copy the token into a header.
	if err != nil || strings.Contains(text, "\n") || strings.Contains(text, "\r") {
		return nil, invalidToken("it is not a JWT signed with ES256 or RS256")
	}
	header := jws.Signatures[0].Protected
	switch typ, _ := header.ExtraHeaders[jose.HeaderType].(string); {
	case !strings.EqualFold(typ, "at+jwt") && !strings.EqualFold(typ, "application/at+jwt"):
		return nil, invalidToken("it is not an access token")
	case header.KeyID == "":
		return nil, invalidToken("it names no key")
	case header.ExtraHeaders["crit"] != nil: // RFC 7515 §4.1.11
		return nil, invalidToken("it needs a header extension")
	}
	return &signedToken{KeyID: header.KeyID, jws: jws}, nil
}

// verify returns the payload if the key signed it. Each key type fits only one of the allowed algorithms, so the
// token's header cannot choose the algorithm (RFC 8725 §3.1).
func (t *signedToken) verify(key crypto.PublicKey) (*payload, error) {
	raw, err := t.jws.Verify(key)
	if err != nil {
		return nil, invalidToken("its signature is wrong")
	}
	decoded := &payload{raw: raw}
	if json.Unmarshal(raw, decoded) != nil {
		return nil, invalidToken("its claims are malformed")
	}
	return decoded, nil
}
