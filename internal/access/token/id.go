package token

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"slices"
)

const idBytes = 16

// NewID returns 128 random bits for a sid or a jti.
func NewID() string {
	var random [idBytes]byte
	_, _ = rand.Read(random[:]) // never fails: the runtime ends the program instead
	return base64.RawURLEncoding.EncodeToString(random[:])
}

// IsID reports whether a text has the form that NewID gives.
func IsID(text string) bool {
	decoded, err := base64.RawURLEncoding.DecodeString(text)
	return err == nil && len(decoded) == idBytes && len(text) == 22
}

// NewChildID returns a sid for a session that comes from a sign-in. Half is
// random and half a hash of that and the sign-in's id, so an ID token leads to
// its sign-in after its own session has gone, and apps still cannot link their sids.
func NewChildID(signInID string) string {
	var random [idBytes / 2]byte
	_, _ = rand.Read(random[:])
	return childID(random[:], signInID)
}

// FixedChildID is NewChildID for a client that has one session for each sign-in.
func FixedChildID(signInID, clientID string) string {
	sum := sha256.Sum256([]byte(signInID + " " + clientID))
	return childID(sum[:idBytes/2], signInID)
}

// IsChildID reports whether NewChildID made a sid for that sign-in.
func IsChildID(sid, signInID string) bool {
	decoded, err := base64.RawURLEncoding.DecodeString(sid)
	return err == nil && len(decoded) == idBytes && sid == childID(decoded[:idBytes/2], signInID)
}

func childID(random []byte, signInID string) string {
	sum := sha256.Sum256(slices.Concat(random, []byte(signInID)))
	return base64.RawURLEncoding.EncodeToString(slices.Concat(random, sum[:idBytes/2]))
}
