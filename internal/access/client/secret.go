package client

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base64"
)

// secretPrefix lets secret scanners recognise a leaked secret.
const secretPrefix = "lks_"

func newSecret() (secret string, hash []byte) {
	var random [32]byte
	_, _ = rand.Read(random[:]) // never fails: the runtime ends the program instead
	secret = secretPrefix + base64.RawURLEncoding.EncodeToString(random[:])
	return secret, HashSecret([]byte(secret))
}

// HashSecret returns what is stored of a secret. A fast hash is enough:
// secrets are never chosen, and 256 random bits cannot be guessed.
func HashSecret(secret []byte) []byte {
	sum := sha256.Sum256(secret)
	return sum[:]
}

// SecretMatches compares a secret with a stored hash in constant time.
func SecretMatches(hash, secret []byte) bool {
	return subtle.ConstantTimeCompare(hash, HashSecret(secret)) == 1
}
