// Package keys is the key ring: it generates, seals, rotates and publishes the
// keys, and signs and verifies with them through go-jose.
//
// Each algorithm in use has one active key, which signs, and one pending key,
// which is published ahead so that verifiers know it before it takes over:
//
//	pending ──▶ active ──▶ retired ──▶ deleted, once its last token has expired
//
// HS256 keys authenticate refresh tokens. They are never published.
package keys
