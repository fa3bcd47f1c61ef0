// Package keys manages the signing keys. It generates, seals, rotates and publishes them, and uses them to sign and
// verify tokens through go-jose.
//
// Each algorithm in use has one active key and one pending key. The active key signs. The pending key is published
// early, so that verifiers know it before it becomes active:
//
//	pending ──▶ active ──▶ retired ──▶ deleted, once its last token has expired
//
// HS256 keys authenticate refresh tokens. They are never published.
package keys
