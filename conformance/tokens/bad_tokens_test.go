package tokens_test

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"math/big"
	"net/http"
	"strings"
	"testing"

	"github.com/go-jose/go-jose/v4"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

// forgedTokens returns imitations of a genuine token, keyed by a description.
func forgedTokens(t *testing.T, genuine string, published jose.JSONWebKey) map[string]string {
	t.Helper()
	parsed, parts := harness.ParseJWT(t, genuine), strings.Split(genuine, ".")
	sign := func(algorithm jose.SignatureAlgorithm, key any, keyID string, embedKey bool) string {
		options := (&jose.SignerOptions{EmbedJWK: embedKey}).WithType(jose.ContentType(parsed.Header.Type)).
			WithHeader("kid", keyID)
		signer, err := jose.NewSigner(jose.SigningKey{Algorithm: algorithm, Key: key}, options)
		must.Succeed(t, err)
		signed, err := signer.Sign(parsed.Payload)
		must.Succeed(t, err)
		text, err := signed.CompactSerialize()
		must.Succeed(t, err)
		return text
	}
	otherKey, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must.Succeed(t, err)
	der, err := x509.MarshalPKIXPublicKey(published.Key)
	must.Succeed(t, err)
	keyID := parsed.Header.KeyID
	none := fmt.Appendf(nil, `{"alg":"none","typ":%q,"kid":%q}`, parsed.Header.Type, keyID)
	edited := bytes.Replace(parsed.Payload, []byte(`"sub":"`), []byte(`"sub":"0`), 1)

	return map[string]string{
		"not a JWT":    "certainly-not-a-token",
		"truncated":    genuine[:len(genuine)-8],
		"no signature": parts[0] + "." + parts[1] + ".",
		"two parts":    parts[0] + "." + parts[1],
		"zero signature": parts[0] + "." + parts[1] + "." +
			fixture.Encode(make([]byte, len(parsed.Signature))),
		"edited claims":           parts[0] + "." + fixture.Encode(edited) + "." + parts[2],
		"alg none":                fixture.Encode(none) + "." + parts[1] + ".",
		"another key":             sign(jose.ES256, otherKey, keyID, false),
		"another key, embedded":   sign(jose.ES256, otherKey, keyID, true),
		"unknown kid":             sign(jose.ES256, otherKey, "no'such\x00key", false),
		"HS256 under the DER key": sign(jose.HS256, der, published.KeyID, false),
		"HS256 under the PEM key": sign(jose.HS256, pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der}),
			published.KeyID, false),
		"HS256 under a key of zeros": sign(jose.HS256, make([]byte, 32), keyID, false),
	}
}

func TestBadTokensAreRefusedAndChangeNothing(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		app := site.CreateClient(t, "app", fixture.AllGrants)
		server := site.Start(t)
		account := server.SignUp(t)
		// The refresh tokens are already consumed, so a forgery that was mistaken for a replay would end its session.
		first, third := server.SignIn(t, account), server.Grant(t, app.Password(account))
		server.Rotate(t, first.RefreshToken)
		server.Grant(t, app.Refresh(third.RefreshToken))
		jwks := server.JWKS(t)
		published := jwks.Key(harness.ParseJWT(t, first.AccessToken).Header.KeyID)[0]
		before := site.State(t)

		each := func(kind, genuine string, refused func(t *testing.T, token string)) {
			for name, token := range forgedTokens(t, genuine, published) {
				t.Run(kind+"/"+name, func(t *testing.T) { refused(t, token) })
			}
		}
		unknownToOAuth := func(t *testing.T, token string) {
			expect.Equal(t, "introspection", harness.Decode[object](t, server.Do(t, app.Introspect(token))),
				object{"active": false})
			server.Do(t, app.Revoke(token)).Want(t, http.StatusOK)
		}
		each("first-party access", first.AccessToken, func(t *testing.T, token string) {
			expect.Unauthorized(t, server.Me(t, token))
			expect.Unauthorized(t, server.Logout(t, token, first.RefreshToken))
		})
		each("first-party refresh", first.RefreshToken, func(t *testing.T, token string) {
			expect.Unauthorized(t, server.Refresh(t, token))
		})
		each("third-party access", third.AccessToken, func(t *testing.T, token string) {
			server.Userinfo(t, token).WantOAuthError(t, http.StatusUnauthorized, "invalid_token")
			unknownToOAuth(t, token)
		})
		each("third-party refresh", third.RefreshToken, func(t *testing.T, token string) {
			expect.InvalidGrant(t, server.Do(t, app.Refresh(token)))
			unknownToOAuth(t, token)
		})

		t.Run("wrong kind", func(t *testing.T) {
			expect.Unauthorized(t, server.Me(t, first.RefreshToken))
			expect.Unauthorized(t, server.Logout(t, first.RefreshToken, first.RefreshToken))
			expect.Unauthorized(t, server.Refresh(t, first.AccessToken))
			server.Userinfo(t, third.RefreshToken).Want(t, http.StatusUnauthorized)
			expect.InvalidGrant(t, server.Do(t, app.Refresh(third.AccessToken)))
		})

		t.Run("wrong party", func(t *testing.T) {
			expect.Mentions(t, expect.Unauthorized(t, server.Me(t, third.AccessToken)).Message, "/oauth2/userinfo")
			expect.Unauthorized(t, server.Me(t, server.Grant(t, app.Credentials()).AccessToken))
			expect.Unauthorized(t, server.Logout(t, third.AccessToken, third.RefreshToken))
			expect.Unauthorized(t, server.Refresh(t, third.RefreshToken))
			expect.InvalidGrant(t, server.Do(t, app.Refresh(first.RefreshToken)))
		})

		t.Run("wrong issuer", func(t *testing.T) {
			renamed := site.Start(t, harness.Env{"LATCHKEY_ISSUER": "https://other.latchkey.test"})
			expect.Unauthorized(t, renamed.Me(t, first.AccessToken))
		})

		expect.Equal(t, "database", site.State(t), before)
	})
}

func TestRevocationCoversEverySpellingOfAToken(t *testing.T) {
	server := harness.SQLite(t).Start(t)
	token := server.SignIn(t, server.SignUp(t)).AccessToken

	// If (r, s) is a valid ECDSA signature, so is (r, n-s).
	signature := harness.ParseJWT(t, token).Signature
	s := new(big.Int).SetBytes(signature[32:])
	s.Sub(elliptic.P256().Params().N, s).FillBytes(signature[32:])
	twin := token[:strings.LastIndexByte(token, '.')+1] + fixture.Encode(signature)
	// The last base64 character of 64 bytes has four unused bits.
	respelled := token[:len(token)-1] + string(token[len(token)-1]+1)

	server.Logout(t, token, "").Want(t, http.StatusOK)
	for _, spelling := range []string{token, twin, respelled, token + "=="} {
		expect.Unauthorized(t, server.Me(t, spelling))
	}
}
