package connector

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"regexp"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/latchkey/latchkey/internal/platform/refusal"
)

var pemFrame = regexp.MustCompile(`-----[A-Z ]+-----|\s|\\n`)

// parseAppleKey reads a .p8 file, even if its line breaks were lost when it was pasted.
func parseAppleKey(text string) (*ecdsa.PrivateKey, error) {
	der, err := base64.StdEncoding.DecodeString(pemFrame.ReplaceAllString(text, ""))
	if err == nil {
		parsed, _ := x509.ParsePKCS8PrivateKey(der)
		if key, ok := parsed.(*ecdsa.PrivateKey); ok && key.Curve == elliptic.P256() {
			return key, nil
		}
	}
	return nil, errors.New("the key is not a P-256 key in PKCS #8")
}

func validateApple(s *Settings, problems *refusal.Fields, secretStored bool) {
	validateOAuth(s, problems, secretStored)
	if _, err := parseAppleKey(s.ClientSecret); err != nil && s.ClientSecret != "" {
		problems.Add("client_secret", "For Apple the secret is the content of the .p8 file")
	}
}

// appleSecret signs a client secret for one request, so that no stored secret can expire.
func (s *Settings) appleSecret() (string, error) {
	key, err := parseAppleKey(s.ClientSecret)
	if err != nil {
		return "", err
	}
	signer, err := jose.NewSigner(
		jose.SigningKey{Algorithm: jose.ES256, Key: jose.JSONWebKey{Key: key, KeyID: s.KeyID}}, nil)
	if err != nil {
		return "", err
	}
	now := time.Now()
	return jwt.Signed(signer).Claims(jwt.Claims{
		Issuer: s.TeamID, Subject: s.ClientID, Audience: jwt.Audience{s.baseURL()},
		IssuedAt: jwt.NewNumericDate(now), Expiry: jwt.NewNumericDate(now.Add(5 * time.Minute)),
	}).Serialize()
}

// addAppleName reads the callback's user field, which Apple sends only at the first sign-in. The field is not signed,
// so only the name is taken from it.
func addAppleName(external *ExternalUser, user string) {
	if c, err := parseClaims([]byte(user)); err == nil {
		external.GivenName, external.FamilyName = c.text("name.firstName"), c.text("name.lastName")
	}
}
