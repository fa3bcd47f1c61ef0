package keys

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"math/big"
	"strconv"
	"testing"
)

// R starts with a zero byte in one signature out of 256, and so does S.
func TestES256PadsShortNumbers(t *testing.T) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	for i, shortFirst, shortSecond := 0, false, false; !shortFirst || !shortSecond; i++ {
		payload := []byte(strconv.Itoa(i))
		signature, err := es256Signer{key}.SignPayload(payload, ES256)
		if err != nil || len(signature) != 64 {
			t.Fatalf("got %d bytes, %v", len(signature), err)
		}
		sum := sha256.Sum256(payload)
		if !ecdsa.Verify(&key.PublicKey, sum[:], new(big.Int).SetBytes(signature[:32]),
			new(big.Int).SetBytes(signature[32:])) {
			t.Fatalf("the signature %x does not verify", signature)
		}
		shortFirst, shortSecond = shortFirst || signature[0] == 0, shortSecond || signature[32] == 0
	}
}
