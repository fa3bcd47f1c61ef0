package provider

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/ory/fosite"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/storage"
)

const (
	assertionType = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"
	// longestAssertion bounds how long a spent jti must be remembered.
	longestAssertion = time.Hour
	assertionLeeway  = 30 * time.Second
)

// AssertionAlgorithms are those that private_key_jwt takes.
var AssertionAlgorithms = []jose.SignatureAlgorithm{
	jose.RS256, jose.RS384, jose.RS512, jose.PS256, jose.PS384, jose.PS512, jose.ES256, jose.ES384,
	jose.ES512, jose.EdDSA,
}

func badAssertion(why string) error {
	return fosite.ErrInvalidClient.WithHint("The client assertion " + why + ".")
}

// authenticateAssertion is private_key_jwt (RFC 7523 §3). fosite's own needs
// one fixed algorithm per client, and lets one client use up another's jti.
func (p *Provider) authenticateAssertion(ctx context.Context, r *http.Request, form url.Values) (fosite.Client, error) {
	text := form.Get("client_assertion")
	if form.Get("client_assertion_type") != assertionType || len(text) > token.MaxBytes {
		return nil, badAssertion("must be a JWT of at most 8 KiB, of the type " + assertionType)
	}
	var claims jwt.Claims
	signed, err := jwt.ParseSigned(text, AssertionAlgorithms)
	if err != nil || signed.UnsafeClaimsWithoutVerification(&claims) != nil {
		return nil, badAssertion("is not a JWT signed with a supported algorithm")
	}
	found, err := clientStore{p}.GetClient(ctx, claims.Subject)
	if err != nil && !errors.Is(err, fosite.ErrNotFound) {
		return nil, err
	}
	if err != nil || !signedByOneOf(signed, stored(found).JWKS) {
		return nil, badAssertion("is not signed by a key of the client")
	}

	issuer, now := p.Tokens.Issuer, time.Now()
	expected := jwt.Expected{
		Issuer: claims.Subject, AnyAudience: jwt.Audience{issuer, issuer + "/oauth2/token", issuer + r.URL.Path},
		Time: now,
	}
	switch {
	case claims.ID == "" || claims.Expiry == nil ||
		claims.Expiry.Time().After(now.Add(longestAssertion+assertionLeeway)):
		return nil, badAssertion("needs a jti, and an exp within an hour")
	case claims.ValidateWithLeeway(expected, assertionLeeway) != nil:
		return nil, badAssertion("must be current, with the client id as iss and " + issuer + " as aud")
	}
	life := claims.Expiry.Time().Sub(now) + 2*assertionLeeway
	err = p.Pending.SpendAssertion(ctx, claims.Subject, claims.ID, life)
	if errors.Is(err, storage.ErrDuplicate) {
		return nil, badAssertion("has been used before")
	}
	return found, err
}

func signedByOneOf(signed *jwt.JSONWebToken, jwks string) bool {
	keys, err := client.ParseKeys(jwks)
	header := signed.Headers[0]
	return err == nil && slices.ContainsFunc(keys, func(key jose.JSONWebKey) bool {
		fits := key.Use != "enc" && (key.Algorithm == "" || key.Algorithm == header.Algorithm) &&
			(key.KeyID == "" || header.KeyID == "" || key.KeyID == header.KeyID)
		return fits && signed.Claims(key.Key) == nil
	})
}
