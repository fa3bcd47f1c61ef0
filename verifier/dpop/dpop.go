// Package dpop checks the proofs of RFC 9449, for package verifier and for the server. It remembers none.
package dpop

import (
	"crypto"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
)

const (
	// Window is how far a proof's iat may be from now, either way.
	Window = time.Minute

	maxProofBytes          = 8192
	maxIDBytes             = 256
	minRSABits, maxRSABits = 2048, 4096
)

var algorithms = []jose.SignatureAlgorithm{
	jose.ES256, jose.ES384, jose.ES512, jose.EdDSA, jose.PS256, jose.PS384, jose.PS512, jose.RS256, jose.RS384,
	jose.RS512,
}

// Algorithms returns the names of those that a proof may be signed with.
func Algorithms() (names []string) {
	for _, algorithm := range algorithms {
		names = append(names, string(algorithm))
	}
	return names
}

// Error says what is wrong with a proof. Nothing in it comes from the request.
type Error string

func (e Error) Error() string { return "The DPoP proof " + string(e) }

// The errors that only the caller can find.
const (
	ErrOtherKey Error = "is not signed by the key that the token is bound to"
	ErrSpent    Error = "has been used before"
)

// Request is what a proof must be for.
type Request struct {
	Method string
	// URL is the public one, and never comes from the Host header.
	URL string
	// AccessToken is empty at the token endpoint.
	AccessToken string
}

// Proof is one that holds for its request, unless it has been used before.
type Proof struct {
	// Thumbprint is that of its key, as in a token's cnf.jkt.
	Thumbprint string
	// ID is the same for every copy. Remember it until KeepUntil, which allows for replicas' clocks.
	ID        string
	KeepUntil time.Time
}

type claims struct {
	ID        string  `json:"jti"`
	Method    string  `json:"htm"`
	URL       string  `json:"htu"`
	IssuedAt  float64 `json:"iat"`
	TokenHash string  `json:"ath"`
}

// Check reads the DPoP header (RFC 9449 §4.3). It fails with an [Error].
func Check(header http.Header, request Request) (*Proof, error) {
	texts := header.Values("DPoP")
	switch {
	case len(texts) == 0:
		return nil, Error("is missing")
	case len(texts) > 1 || len(texts[0]) > maxProofBytes:
		return nil, Error("must be one header of at most 8 KiB")
	}
	said, thumbprint, err := open(texts[0])
	if err != nil {
		return nil, err
	}
	switch age := float64(time.Now().Unix()) - said.IssuedAt; {
	case said.ID == "" || len(said.ID) > maxIDBytes:
		return nil, Error("needs a jti of at most 256 bytes")
	case said.Method != request.Method:
		return nil, Error("has another method as its htm")
	case normalize(said.URL) == "" || normalize(said.URL) != normalize(request.URL):
		return nil, Error("has another URL as its htu")
	case age > Window.Seconds() || -age > Window.Seconds():
		return nil, Error("needs an iat within a minute of the server's clock")
	case request.AccessToken != "" && said.TokenHash != digest(request.AccessToken):
		return nil, Error("needs the hash of the access token as its ath")
	}
	const idLength = 22 // 132 bits
	return &Proof{
		Thumbprint: thumbprint, ID: digest(thumbprint + said.ID)[:idLength],
		KeepUntil: time.Unix(int64(said.IssuedAt), 0).Add(2 * Window),
	}, nil
}

func open(text string) (said claims, thumbprint string, err error) {
	signed, err := jose.ParseSignedCompact(text, algorithms) // which refuses a jwk that is not public
	if err != nil {
		return said, "", Error("must be a JWT with a supported alg and a public jwk")
	}
	header := signed.Signatures[0].Protected
	key := header.JSONWebKey
	typ, _ := header.ExtraHeaders[jose.HeaderType].(string)
	if strings.TrimPrefix(strings.ToLower(typ), "application/") != "dpop+jwt" || key == nil {
		return said, "", Error("needs the typ dpop+jwt and a jwk")
	}
	if public, ok := key.Key.(*rsa.PublicKey); ok &&
		(public.N.BitLen() < minRSABits || public.N.BitLen() > maxRSABits) {
		return said, "", Error("may have an RSA key only of 2,048 to 4,096 bits")
	}
	payload, err := signed.Verify(key.Key)
	if err != nil {
		return said, "", Error("is not signed by its jwk")
	}
	sum, err := key.Thumbprint(crypto.SHA256)
	if err != nil || json.Unmarshal(payload, &said) != nil {
		return said, "", Error("is malformed")
	}
	return said, base64.RawURLEncoding.EncodeToString(sum), nil
}

func digest(text string) string {
	sum := sha256.Sum256([]byte(text))
	return base64.RawURLEncoding.EncodeToString(sum[:])
}

var defaultPorts = map[string]string{"http": ":80", "https": ":443"}

// normalize gives equal URLs one spelling (RFC 3986 §6.2), without query and fragment. It returns "" for no URL.
func normalize(location string) string {
	parsed, err := url.Parse(location)
	if err != nil || defaultPorts[parsed.Scheme] == "" || parsed.Host == "" || parsed.User != nil {
		return ""
	}
	segments := strings.Split(strings.TrimPrefix(parsed.ResolveReference(parsed).EscapedPath(), "/"), "/")
	for i, segment := range segments {
		plain, _ := url.PathUnescape(segment) // Parse has checked the escapes.
		segments[i] = url.PathEscape(plain)
	}
	host := strings.TrimSuffix(strings.ToLower(parsed.Host), defaultPorts[parsed.Scheme])
	return parsed.Scheme + "://" + host + "/" + strings.Join(segments, "/")
}
