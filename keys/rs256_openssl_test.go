//go:build openssl

package keys

import (
	"crypto/x509"
	"testing"

	"github.com/latchkey/latchkey/internal/testkit/must"
)

func TestBothRS256SignersMakeTheSameTokens(t *testing.T) {
	material, err := newMaterial(RS256)
	must.Succeed(t, err)
	withOpenSSL, err := newKey("id", RS256, material)
	must.Succeed(t, err)
	if _, ok := withOpenSSL.signWith.(opensslSigner); !ok {
		t.Fatalf("the key signs with %T", withOpenSSL.signWith)
	}
	private, err := x509.ParsePKCS8PrivateKey(material)
	must.Succeed(t, err)
	withGo := &Key{ID: "id", Algorithm: RS256, signWith: private}
	// Only the first token is made without the cached header.
	for _, payload := range []string{`{"sub":"1"}`, `{"sub":"2"}`, ""} {
		got, err := withOpenSSL.Sign("JWT", []byte(payload))
		must.Succeed(t, err)
		want, err := withGo.Sign("JWT", []byte(payload))
		must.Succeed(t, err)
		if got != want {
			t.Errorf("OpenSSL makes %s, and Go makes %s", got, want)
		}
	}
}
