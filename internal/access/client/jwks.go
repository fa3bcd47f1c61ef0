package client

import (
	"crypto/rsa"
	"encoding/json"

	"github.com/go-jose/go-jose/v4"
)

const (
	maxJWKSBytes = 16 << 10
	maxKeys      = 10
)

// ParseKeys reads a client's JSON Web Key Set, or a single key.
func ParseKeys(text string) ([]jose.JSONWebKey, error) {
	var set jose.JSONWebKeySet
	if err := json.Unmarshal([]byte(text), &set); err != nil || len(set.Keys) > 0 {
		return set.Keys, err
	}
	var key jose.JSONWebKey
	err := json.Unmarshal([]byte(text), &key)
	return []jose.JSONWebKey{key}, err
}

// normalizeJWKS validates a key set, and returns it in the form that is stored.
func normalizeJWKS(text string) (normalized, problem string) {
	const malformed = "The JWKS must be a JSON Web Key Set of 1 to 10 keys and at most 16 KiB"
	if text == "" {
		return "", ""
	}
	if len(text) > maxJWKSBytes {
		return "", malformed
	}
	keys, err := ParseKeys(text)
	if err != nil || len(keys) > maxKeys {
		return "", malformed
	}
	for _, key := range keys {
		if !key.Valid() || !key.IsPublic() {
			return "", "The JWKS must hold public keys only"
		}
		if public, ok := key.Key.(*rsa.PublicKey); ok && (public.N.BitLen() < 2048 || public.N.BitLen() > 8192) {
			return "", "An RSA key must have 2,048 to 8,192 bits"
		}
	}
	encoded, err := json.Marshal(jose.JSONWebKeySet{Keys: keys})
	if err != nil {
		return "", malformed
	}
	return string(encoded), ""
}
